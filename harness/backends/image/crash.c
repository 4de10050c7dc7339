#include "backends/image/crash.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "backends/image/stack.h"

#include <stdio.h>
#include <string.h>

enum {
    MESSAGE_SIZE = 150,
    LAST_WORDS = 400000, // instructions that a kernel gets to print why it panics
    SAMPLE_DISTANCE = 1009,
    HANDLER_START = 256, // bytes, and as many instructions
    ECHO_LIMIT = 100,
    SWITCH_LENGTH = 2, // instructions from a write of satp to the end of the next fetch
    RED_ZONE = 512,    // how far below sp a function may reach while it makes its frame
};

static bool is_memory_fault(unsigned cause)
{
    return cause >= CPU_FETCH_PAGE_FAULT || cause == CPU_FETCH_ACCESS_FAULT ||
           cause == CPU_LOAD_ACCESS_FAULT || cause == CPU_STORE_ACCESS_FAULT;
}

static bool is_fetch_fault(unsigned cause)
{
    return cause == CPU_FETCH_PAGE_FAULT || cause == CPU_FETCH_ACCESS_FAULT;
}

static void explain_fault(struct image *image, const struct kernel_trap *fault)
{
    struct incident *incident = &image->machine.incident;
    const struct cpu_trap *trap = &fault->trap;
    const char *absent = devices_absent_name(fault->physical);
    if (trap->reason == MMU_FRAME_MISSING && absent && !image->machine.pool.up_at) {
        incident_note(incident, INCIDENT_UNSUPPORTED, fault->site,
                      "it uses %s at 0x%lx, which vmfuzz does not emulate", absent,
                      fault->physical);
        return;
    }
    bool stores = trap->cause == CPU_STORE_PAGE_FAULT || trap->cause == CPU_STORE_ACCESS_FAULT;
    if (image_has_stopped(image))
        return;
    if (fault->follows_switch && trap->reason)
        incident_note(incident, INCIDENT_BAD_SATP, fault->site,
                      "switched to a table that does not map the running code at 0x%lx",
                      trap->value);
    else
        incident_note(incident, INCIDENT_WILD_ACCESS, fault->site, "%s address 0x%lx, and faulted",
                      is_fetch_fault(trap->cause) ? "jumped to"
                      : stores                    ? "wrote to"
                                                  : "read",
                      trap->value);
    snprintf(incident->detail, sizeof incident->detail, "the kernel's access faulted because %s\n",
             trap->reason ? mmu_reason(trap->reason) : "PMP forbids it");
    if (trap->cause >= CPU_FETCH_PAGE_FAULT && (!image->turns.is_up || image->watch.reason)) {
        incident->walk = (struct incident_walk){fault->root, trap->value};
        incident->other_label = "satp set by";
        incident->other = fault->follows_switch ? 0 : image->machine.hart->switched_by;
    }
}

// If the hart is still handling an exception of the kernel's own, that is the cause.
static bool report_trap(struct image *image)
{
    const struct kernel_trap *fault = &image->crash.traps[image_hart(image)];
    const struct cpu_trap *trap = &fault->trap;
    const struct cpu_hart *registers = image_registers(image);
    const struct cpu_trap_registers *now =
        trap->to == CPU_MACHINE ? &registers->machine : &registers->supervisor;
    bool is_open = trap->to == CPU_MACHINE ? registers->privilege == CPU_MACHINE
                                           : registers->mstatus & CPU_STATUS_SPP;
    if (trap->from == CPU_USER || !is_open || now->epc != trap->pc || now->cause != trap->cause)
        return false;
    if (is_memory_fault(trap->cause))
        explain_fault(image, fault);
    else
        incident_note(&image->machine.incident, INCIDENT_PANIC, fault->site, "%s",
                      trap->cause == CPU_EBREAK || trap->cause == CPU_ILLEGAL_INSTRUCTION
                          ? "ran into a trap instruction or an illegal one"
                          : "made a misaligned access");
    return true;
}

void crash_note_address(struct image *image, uint64_t physical)
{
    image->crash.last_outside_ram = physical;
}

static bool overflows_stack(struct image *image, const struct cpu_trap *trap)
{
    uint64_t sp = image_register(image, CPU_SP);
    if (!is_memory_fault(trap->cause) || is_fetch_fault(trap->cause) ||
        trap->value - (sp - RED_ZONE) >= FRAME_SIZE ||
        trap->pc != stack_linked_address(image, trap->pc)) // the trampoline has a user's sp
        return false;
    uint64_t above = memory_locate(image, frame_up(trap->value + 1), ACCESS_STORE);
    return above && ram_frame(&image->machine.ram, above)->stack;
}

// A handler that cannot save its registers traps to itself again and again, which is slow to run.
static bool is_echo(struct image *image, const struct kernel_trap *first,
                    const struct cpu_trap *trap)
{
    const struct cpu_hart *registers = image_registers(image);
    return is_memory_fault(first->trap.cause) && is_memory_fault(trap->cause) &&
           !is_fetch_fault(trap->cause) && trap->pc - registers->pc < HANDLER_START &&
           registers->executed - first->executed < (first->echoes + 1) * HANDLER_START;
}

site_t crash_site(struct image *image, uint64_t pc)
{
    struct sites *sites = &image->machine.sites;
    bool was_deep = sites->deep;
    sites->deep |= !image->turns.is_up && !image->users.stranger_arrivals;
    site_t site = stack_site_at(image, pc);
    sites->deep = was_deep;
    return site;
}

static uint64_t root_in_use(const struct image *image)
{
    struct satp satp = satp_split(image->machine.geometry, image_registers(image)->satp);
    return satp.mode ? satp.root : 0;
}

// Programs fault on purpose too, but hardly at their own first instruction or on a page of theirs
// that lacks U.
static bool report_trap_of_user(struct image *image)
{
    const struct kernel_trap *fault = &image->crash.first_in_user;
    struct incident *incident = &image->machine.incident;
    struct translation now;
    if (!fault->root || !is_fetch_fault(fault->trap.cause) ||
        image_translate(image, fault->root, fault->trap.value, ACCESS_FETCH, &now) == MMU_OK ||
        !incident_note(incident, INCIDENT_FIRST_ACCESS, fault->site,
                       "started a program that cannot run its code at 0x%lx", fault->trap.value))
        return false;
    snprintf(incident->detail, sizeof incident->detail,
             "the first trap is a page fault in user mode, because %s\n",
             mmu_reason(fault->trap.reason));
    if (now.fault == fault->trap.reason) // else the table is gone
        incident->walk = (struct incident_walk){fault->root, fault->trap.value};
    return true;
}

// A kernel that pages on demand mends the fault, and its program then gets as far as a call.
static void note_trap_of_user(struct image *image, const struct cpu_trap *trap)
{
    struct crash *crash = &image->crash;
    crash->has_served_call |= trap->cause == CPU_USER_ECALL;
    if (crash->has_served_call)
        crash->first_in_user.root = 0;
    else if (trap->cause >= CPU_FETCH_PAGE_FAULT && !crash->first_in_user.root)
        crash->first_in_user =
            (struct kernel_trap){*trap, scrutiny_author(image, root_in_use(image), trap->value),
                                 .root = root_in_use(image)};
    // No handler can mend this by bringing the page in.
    if (!crash->has_served_call && trap->reason == MMU_NOT_USER)
        report_trap_of_user(image);
}

bool crash_diagnose(struct image *image)
{
    for (unsigned hart = 0; hart < image->board.hart_count && !image->crash.has_served_call;
         hart++) {
        image_select_hart(image, hart);
        if (report_trap(image))
            return true;
    }
    return report_trap_of_user(image);
}

void crash_rediagnose(struct image *image)
{
    struct incident panic = image->machine.incident;
    incident_clear(&image->machine.incident);
    if (!report_trap_of_user(image))
        image->machine.incident = panic;
}

void crash_review_faults(struct image *image)
{
    const struct kernel_trap *fault = &image->crash.traps[image_hart(image)];
    const struct cpu_hart *registers = image_registers(image);
    bool is_open = fault->trap.to == CPU_SUPERVISOR && registers->mstatus & CPU_STATUS_SPP &&
                   registers->supervisor.cause == fault->trap.cause &&
                   !(registers->mstatus & CPU_STATUS_SIE);
    if (is_open && is_memory_fault(fault->trap.cause) && !fault->opens_user_pages &&
        (registers->waiting || registers->executed - fault->executed > LAST_WORDS))
        explain_fault(image, fault);
}

void crash_note_trap(struct image *image, const struct cpu_trap *trap)
{
    struct kernel_trap *fault = &image->crash.traps[image_hart(image)];
    if (trap->from == CPU_USER)
        note_trap_of_user(image, trap);
    if (trap->from == CPU_USER || trap->cause == CPU_SUPERVISOR_ECALL)
        return;
    if (is_echo(image, fault, trap) && !overflows_stack(image, trap)) {
        if (++fault->echoes == ECHO_LIMIT)
            explain_fault(image, fault);
        return;
    }
    bool repeats = is_fetch_fault(trap->cause) && trap->pc == image_registers(image)->pc;
    uint64_t executed = image_registers(image)->executed;
    site_t site = is_fetch_fault(trap->cause) ? 0 : crash_site(image, trap->pc);
    bool follows_switch = is_fetch_fault(trap->cause) && image->machine.hart->switched_by &&
                          executed - image->machine.hart->switched_at <= SWITCH_LENGTH;
    if (!repeats || executed > fault->executed + 1 ||
        !is_memory_fault(fault->trap.cause)) // else that is the cause
        *fault = (struct kernel_trap){
            .trap = *trap,
            .site = follows_switch ? image->machine.hart->switched_by : site ?: stack_caller(image),
            .executed = executed,
            .physical = image->crash.last_outside_ram,
            .root = root_in_use(image),
            .opens_user_pages = image_registers(image)->mstatus & CPU_STATUS_SUM,
            .follows_switch = follows_switch && !image->turns.is_up};
    if (repeats) // the handler itself cannot be fetched
        explain_fault(image, fault);
    else if (trap->from == CPU_SUPERVISOR && overflows_stack(image, trap))
        incident_note(&image->machine.incident, INCIDENT_STACK_OVERFLOW, fault->site,
                      "ran off the end of its kernel stack");
}

void crash_note_power_off(struct image *image)
{
    char line[MESSAGE_SIZE];
    board_last_line(&image->board, line, sizeof line);
    if (!report_trap(image))
        incident_note(&image->machine.incident, INCIDENT_PANIC, stack_site(image),
                      "turned the machine off after printing \"%s\"", line);
    cpu_stop(image->board.cpu);
}

static bool stop_at_panic(struct image *image, const struct hook *hook)
{
    (void)image, (void)hook;
    return false;
}

// The message may be a format, or no string at all, so the kernel gets to print it.
static void hear_last_words(struct image *image, char *message)
{
    uint64_t end = image_registers(image)->executed + LAST_WORDS;
    devices_clear_output(image->board.devices);
    for (enum cpu_stop stop = CPU_STOPPED;
         image_registers(image)->executed < end && stop != CPU_WAITING && stop != CPU_REFUSED;)
        stop = cpu_run(image->board.cpu, image_hart(image), end - image_registers(image)->executed);
    const char *words = text_string(devices_output(image->board.devices));
    const char *place = strstr(words, "panicked at "); // in Rust the message has the next line
    words = place && strstr(place, ":\n") ? strstr(place, ":\n") + 1 : words;
    words += strspn(words, "\r\n ");
    if (strncasecmp(words, "panic: ", strlen("panic: ")) == 0)
        words += strlen("panic: ");
    snprintf(message, MESSAGE_SIZE, "%.*s", (int)strcspn(words, "\r\n"), words);
}

static void report_panic(struct image *image, const struct hook *hook)
{
    struct incident *incident = &image->machine.incident;
    char message[MESSAGE_SIZE];
    image->machine.sites.deep |= !image->machine.pool.up_at; // no second run will describe a boot
    if (report_trap(image) ||
        !incident_note(incident, INCIDENT_PANIC, stack_caller(image), "panicked"))
        return;
    races_suspend(image);
    if (hook->function->is_rust ||
        !memory_peek_string(image, image_register(image, CPU_A0), message, sizeof message) ||
        strchr(message, '%') || (unsigned char)message[0] < ' ')
        hear_last_words(image, message);
    snprintf(incident->what, sizeof incident->what, "panicked: \"%s\"", message);
}

static bool note_sleep(struct image *image, const struct hook *hook)
{
    (void)hook;
    if (users_are_served(image))
        image->crash.last_sleep = stack_caller(image);
    return true;
}

static bool note_exit(struct image *image, const struct hook *hook)
{
    (void)hook;
    image->crash.exits++;
    return true;
}

void crash_watch(struct image *image)
{
    struct crash *crash = &image->crash;
    *crash = (struct crash){
        .panic = {kernel_file_find_in_rust(&image->kernel_file, "rust_begin_unwind")
                      ?: kernel_file_find(&image->kernel_file, "panic __panic _panic kpanic"),
                  stop_at_panic, report_panic, NULL},
        .sleep = {.function = kernel_file_find(&image->kernel_file, "sleep"), .enter = note_sleep},
        .exit = {.function =
                     kernel_file_find(&image->kernel_file, "kexit process_exit exit do_exit"),
                 .enter = note_exit},
    };
    if (crash->panic.function)
        hooks_set(image, &crash->panic);
    if (crash->sleep.function)
        hooks_set(image, &crash->sleep);
    if (crash->exit.function)
        hooks_set(image, &crash->exit);
}

void crash_forget(struct crash *crash)
{
    memset(crash->traps, 0, sizeof crash->traps);
    crash->last_sleep = 0;
}

void crash_report_loop(struct image *image)
{
    struct incident *incident = &image->machine.incident;
    if (report_trap(image) ||
        !incident_note(incident, INCIDENT_ENDLESS_LOOP, stack_site(image), "does not finish"))
        return;
    races_suspend(image);
    for (unsigned i = 0, count = 0; i < INCIDENT_SAMPLES; i++) {
        incident->samples[count] = stack_site(image);
        count += incident->samples[count] != 0;
        cpu_run(image->board.cpu, image_hart(image), SAMPLE_DISTANCE);
    }
}

void crash_report_spin(struct image *image, bool waits_for_lock)
{
    if (waits_for_lock && !report_trap(image))
        incident_note(&image->machine.incident, INCIDENT_DEADLOCK, stack_site(image),
                      "waits for a lock that no hart will release");
    crash_report_loop(image);
}

void crash_report_sleep(struct image *image, site_t site)
{
    const char *disk_fault = devices_disk_fault(image->board.devices);
    // A process that is passed over for others may well be awake.
    if (!image->calls.has_idled)
        image_give_up(image, "the scheduler never runs one of the processes again");
    else
        incident_note(&image->machine.incident, INCIDENT_ENDLESS_SLEEP, site,
                      "left a process asleep with nothing to wake it%s%s",
                      disk_fault ? "; the disk stopped, as " : "", disk_fault ?: "");
}
