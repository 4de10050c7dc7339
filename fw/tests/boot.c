// Boots the kernel as `make qemu` does, and types at its prompt.
#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "base/tests/suite.h"

#include "../common/system_calls.h"

#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PATIENCE = 120, // seconds; only a guard against hangs
    STORE_MEBIBYTES = FILE_STORE_BYTES >> 20,
};

struct machine {
    const char *mode, *bios;
    unsigned harts, mebibytes;
    bool no_asids;
};

static pid_t qemu;
static int console;
static struct text screen; // since the last line typed

// Returns false if QEMU ended instead.
static bool await(const char *prompt)
{
    text_clear(&screen);
    double deadline = clock_seconds() + PATIENCE;
    while (!file_has_suffix(text_string(&screen), prompt)) {
        ck_assert_msg(clock_seconds() < deadline, "no prompt after: %.2000s", text_string(&screen));
        if (poll(&(struct pollfd){.fd = console, .events = POLLIN}, 1, 1000) <= 0)
            continue;
        char bytes[1024];
        ssize_t length = read(console, bytes, sizeof bytes);
        if (length <= 0)
            return false;
        for (ssize_t i = 0; i < length; i++)
            text_append(&screen, &bytes[i], bytes[i] != '\r');
    }
    return true;
}

static bool type(const char *line)
{
    ck_assert(dprintf(console, "%s\r", line) > 0);
    return await("\n$ ");
}

// Returns what follows the words on the screen.
static const char *expect(const char *words)
{
    const char *found = strstr(text_string(&screen), words);
    ck_assert_msg(found, "no '%s' in: %.3000s", words, text_string(&screen));
    return found + strlen(words);
}

static uint64_t number_after(const char *words)
{
    return strtoull(expect(words), NULL, 0);
}

static void run(const char *line, const char *words)
{
    ck_assert_msg(type(line), "the machine ended: %.3000s", text_string(&screen));
    expect(words);
}

static void expect_end(const char *line, int status)
{
    ck_assert(!type(line));
    ck_assert_int_eq(process_wait(qemu), status);
    close(console);
}

static void boot(const struct machine *machine)
{
    int ends[2];
    ck_assert(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    char *settings[] = {text_format("MODE=%s", machine->mode),
                        text_format("BIOS=%s", machine->bios),
                        text_format("HARTS=%u", machine->harts),
                        text_format("RAM=%uM", machine->mebibytes),
                        text_format("ASIDS=%s", machine->no_asids ? "off" : "on"),
                        NULL};
    struct process_request request = {
        .arguments = (const char *[]){SOURCE_ROOT "/fw/boot.sh", BUILD_ROOT, NULL},
        .environment = (const char *const *)settings,
        .input = ends[1],
        .output = ends[1],
        .errors = ends[1],
    };
    qemu = process_start(&request, &screen);
    close(ends[1]);
    console = ends[0];
    for (char **setting = settings; *setting; setting++)
        free(*setting);
    ck_assert_msg(qemu > 0 && await("\n$ "), "no boot: %.3000s", text_string(&screen));

    expect(machine->mode);
    expect(strcmp(machine->bios, "none") == 0 ? "by its own firmware" : "by SBI firmware");
    ck_assert_uint_eq(strtoul(strchr(expect("vmfuzz kernel: "), ' '), NULL, 10), machine->harts);
}

static uint64_t free_mebibytes_at_boot(void)
{
    return strtoull(strchr(strstr(expect("vmfuzz kernel: "), " hart"), ',') + 1, NULL, 10) / 256;
}

static uint64_t maxva_of(const char *mode)
{
    return UINT64_C(1) << (strtoul(mode + strlen("sv"), NULL, 10) - 1);
}

static void check_faults(void)
{
    run("isolation", "isolation: ok");
    expect("load page fault, address 0x80200000, pc 0x");
    run("text", "killed text");
    ck_assert_uint_eq(number_after("store page fault, address "), number_after("the code at "));
    run("stack", "killed stack");
    ck_assert_uint_eq(number_after("store page fault, address ") / 4096 * 4096,
                      number_after("the guard page at "));
}

struct leaf {
    uint64_t address, physical, size;
    bool executable, user;
};

// From a line in the form of `info mem`. No page anywhere may be both writable and executable.
static struct leaf read_leaf(char *line)
{
    struct leaf leaf;
    leaf.address = strtoull(line, &line, 16);
    leaf.physical = strtoull(line, &line, 16);
    leaf.size = strtoull(line, &line, 16);
    leaf.executable = line[3] == 'x';
    leaf.user = line[4] == 'u';
    ck_assert(line[2] != 'w' || !leaf.executable);
    return leaf;
}

// Returns the highest frame that the program has.
static uint64_t check_map(const char *mode)
{
    run("map", "r-xu-ad");
    struct leaf leaf = {0};
    uint64_t highest = 0, largest = 0;
    for (char *line = (char *)expect("attr\n"); *line != '$'; line = strchr(line, '\n') + 1) {
        leaf = read_leaf(line);
        highest = MAXIMUM(highest, leaf.physical);
        largest = MAXIMUM(largest, leaf.size);
        ck_assert_int_eq(leaf.user, leaf.address < maxva_of(mode) - 2 * 4096);
    }
    ck_assert_uint_eq(leaf.address, maxva_of(mode) - 4096);
    ck_assert_uint_ge(largest, 2 << 20);
    return highest;
}

static void check_programs(const struct machine *machine)
{
    boot(machine);
    ck_assert_uint_ge(free_mebibytes_at_boot(), machine->mebibytes - STORE_MEBIBYTES - 2);
    run("echo  one twp\bo", "\none two\n");
    run("nothing", "cannot run nothing");
    check_faults();
    check_map(machine->mode);
    run("exhaust", "exhaust: ok");
    run("preempt", "preempt: ok");
    run("files", "files: ok");
    run("churn", "churn: ok");
    ck_assert_uint_eq(number_after("since boot, "), machine->harts);
    ck_assert_int_eq(number_after("harts used and ") > 0, machine->harts > 1 && !machine->no_asids);
    run("mappings", "mappings: ok");
    run("threads", "threads: ok");
    expect_end("exit", 0);
}

START_TEST(programs_run_under_opensbi)
{
    check_programs(&(struct machine){"sv39", "opensbi", 1, 32, false});
    check_programs(&(struct machine){"sv39", "opensbi", 4, 32, false});
    check_programs(&(struct machine){"sv48", "opensbi", 4, 32, false});
    check_programs(&(struct machine){"sv57", "opensbi", 3, 32, true});
}

START_TEST(programs_run_without_a_bios)
{
    check_programs(&(struct machine){"sv32", "none", 1, 32, true});
    check_programs(&(struct machine){"sv32", "none", 4, 32, false});
    check_programs(&(struct machine){"sv39", "none", 4, 32, false});
    check_programs(&(struct machine){"sv48", "none", 1, 32, false});
    check_programs(&(struct machine){"sv57", "none", 2, 32, false});
}

START_TEST(uses_ram_above_4_gib)
{
    for (int i = 0; i < 2; i++) {
        boot(&(struct machine){"sv39", i ? "none" : "opensbi", 4, 4096, false});
        ck_assert_uint_ge(free_mebibytes_at_boot(), 4096 - STORE_MEBIBYTES - 20);
        ck_assert_uint_gt(check_map("sv39"), UINT32_MAX);
        expect_end("exit", 0);
    }
}

START_TEST(sv32_uses_ram_up_to_4_gib_and_says_so)
{
    boot(&(struct machine){"sv32", "none", 2, 4096, false});
    expect("RAM above 0x100000000");
    ck_assert_uint_ge(free_mebibytes_at_boot(), 2048 - STORE_MEBIBYTES - 10);
    ck_assert_uint_eq(check_map("sv32"), 0xffc00000);
    expect_end("exit", 0);
}

START_TEST(kernel_stack_overflow_is_reported_as_one)
{
    for (int i = 0; i < 2; i++) {
        boot(&(struct machine){i ? "sv32" : "sv39", i ? "none" : "opensbi", 4, 32, false});
        expect_end("kernel_stack", 1);
        expect("panic: kernel stack overflow on hart ");
    }
}

// Asks the monitor for the table in use, until that is the kernel's.
static void show_kernel_table(void)
{
    ck_assert(dprintf(console, "\001c") > 0 && await("(qemu) "));
    do
        ck_assert(dprintf(console, "info mem\r") > 0 && await("\n(qemu) "));
    while (!strstr(screen.bytes, "\n0000000080200000 "));
}

START_TEST(kernel_map_has_no_writable_code_and_leaves_out_the_firmware)
{
    for (int i = 0; i < 2; i++) {
        boot(&(struct machine){"sv39", i ? "none" : "opensbi", 1, 32, false});
        show_kernel_table();
        process_kill(qemu);
        close(console);
        unsigned executable = 0;
        for (char *line = (char *)expect("-\n"); *line != '('; line = strchr(line, '\n') + 1) {
            struct leaf leaf = read_leaf(line);
            ck_assert(leaf.physical > 0x80000000 || leaf.physical + leaf.size <= 0x80000000);
            ck_assert(!leaf.user);
            executable += leaf.executable;
        }
        ck_assert_uint_eq(executable, 2); // the text, and the trampoline
    }
}

START_TEST(the_debugger_port_is_on_loopback)
{
    static const char mock[] = "#!/bin/sh\necho \"$@\"\n";
    const char *arguments[] = {
        "env",   "PATH=mock", "GDB_PORT=4321", (SOURCE_ROOT "/fw/boot.sh"), BUILD_ROOT,
        "--gdb", NULL};
    ck_assert(folder_create("mock", &screen) &&
              file_write("mock/qemu-system-riscv64", mock, sizeof mock - 1, &screen) &&
              chmod("mock/qemu-system-riscv64", 0755) == 0);
    ck_assert_int_eq(process_run(arguments, NULL, PATIENCE, &screen), 0);
    expect("target remote 127.0.0.1:4321");
    expect(" -S -gdb tcp:127.0.0.1:4321");
}

START_TEST(bad_settings_are_named)
{
    const char *arguments[] = {SOURCE_ROOT "/fw/boot.sh", BUILD_ROOT, NULL};
    setenv("MODE", "sv64", 1);
    ck_assert_int_eq(process_run(arguments, NULL, PATIENCE, &screen), 2);
    expect("MODE is 'sv64'");
    setenv("MODE", "sv32", 1);
    setenv("BIOS", "opensbi", 1);
    ck_assert_int_eq(process_run(arguments, NULL, PATIENCE, &screen), 2);
    expect("sv32 boots with BIOS=none");
}

TEST_MAIN("fw-boot", programs_run_under_opensbi, programs_run_without_a_bios, uses_ram_above_4_gib,
          sv32_uses_ram_up_to_4_gib_and_says_so, kernel_stack_overflow_is_reported_as_one,
          kernel_map_has_no_writable_code_and_leaves_out_the_firmware,
          the_debugger_port_is_on_loopback, bad_settings_are_named)
