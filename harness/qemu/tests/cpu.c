// Compares the emulated CPU with QEMU's: both run the same batch of random cases, and must leave
// the same memory. Ours does so twice, once interpreting and once compiling all. VMFUZZ_CPU_CASES
// sets how many there are in all, and VMFUZZ_CPU_SEED which.
#include "base/file.h"
#include "base/process.h"
#include "base/tests/suite.h"
#include "qemu/tests/cpu_cases.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    RAM_MEGABYTES = 16,
    RAM_BYTES = RAM_MEGABYTES << 20,
    BATCH = 5000, // cases
    USUAL_CASES = 8 * 2500,
    CASE_BUDGET = 2000, // instructions, with the runner's
    PATIENCE = 120,     // seconds
    REPORT_LIMIT = 3,
};

struct batch {
    struct case_maker maker;
    struct cpu *cpu;
    uint8_t *ours, *theirs; // RAM
    int their_file;
    bool departs; // the case that is running does something that QEMU is known to do otherwise
    size_t redrawn;
};

static struct guest_case *case_in(uint8_t *ram, size_t index)
{
    return (struct guest_case *)(ram + (GUEST_CASES - GUEST_RAM)) + index;
}

static enum cpu_answer ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant)
{
    struct batch *batch = context;
    if (frame_down(request->physical) == GUEST_MTIMECMP && request->use == CPU_STORE)
        return CPU_DEVICE;
    // Only M mode gets past PMP to here, and QEMU has ROM and devices at many such addresses.
    batch->departs |= request->physical - GUEST_RAM >= RAM_BYTES;
    if (request->physical - GUEST_RAM >= RAM_BYTES)
        return CPU_NOTHING;
    *grant =
        (struct cpu_grant){batch->ours + frame_down(request->physical - GUEST_RAM), CPU_ALL_LINES};
    return CPU_MEMORY;
}

static bool ignore_write(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value)
{
    (void)context, (void)hart, (void)physical, (void)bytes, (void)value;
    return true;
}

// The word at the hart's pc if that is in a case's code, and otherwise 0.
static uint32_t instruction_at(const struct batch *batch, uint64_t pc)
{
    uint32_t bits = 0;
    if (frame_down(pc) == GUEST_CODE)
        memcpy(&bits, batch->ours + (pc - GUEST_RAM), sizeof bits);
    return bits;
}

static void trapped(void *context, unsigned hart, const struct cpu_trap *trap)
{
    struct batch *batch = context;
    batch->departs |=
        case_trap_departs(cpu_hart(batch->cpu, hart), instruction_at(batch, trap->pc), trap);
}

static bool reached(void *context, unsigned hart, uint64_t physical, void *tag)
{
    (void)tag;
    struct batch *batch = context;
    batch->departs |=
        case_instruction_departs(cpu_hart(batch->cpu, hart), instruction_at(batch, physical));
    return physical != RUNNER_NEXT_CASE;
}

static void create_cpu(struct batch *batch, unsigned compile_at)
{
    const struct cpu_options options = {.xlen = batch->maker.xlen,
                                        .harts = 1,
                                        .modes = ~0U,
                                        .asid_bits = 16,
                                        .compile_at = compile_at};
    batch->cpu =
        cpu_create(&options, &(struct cpu_owner){batch, ask, .write_device = ignore_write,
                                                 .trapped = trapped, .breakpoint = reached});
    cpu_hart(batch->cpu, 0)->pc = GUEST_RAM;
    cpu_set_breakpoint(batch->cpu, RUNNER_NEXT_CASE, NULL);
}

static void start_batch(struct batch *batch)
{
    unsigned xlen = batch->maker.xlen;
    struct text runner = {0}, error = {0};
    char *path = text_format(BUILD_ROOT "/harness/qemu/cpu-runner-rv%u.bin", xlen);
    ck_assert_msg(file_read(path, GUEST_CODE - GUEST_RAM, &runner, &error), "%s", error.bytes);
    batch->their_file = memfd_create("guest", 0);
    ck_assert_int_eq(ftruncate(batch->their_file, RAM_BYTES), 0);
    batch->theirs = mmap(NULL, RAM_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, batch->their_file, 0);
    ck_assert_ptr_ne(batch->theirs, MAP_FAILED);
    batch->ours = memory_zeroed(RAM_BYTES, 1);
    memcpy(batch->ours, runner.bytes, runner.length);
    case_prepare(xlen, batch->ours);
    memcpy(batch->theirs, batch->ours, GUEST_CASES - GUEST_RAM);

    create_cpu(batch, CPU_COMPILE_NEVER);
    for (unsigned offset = 0; offset < CODE_BYTES; offset += 2)
        cpu_set_breakpoint(batch->cpu, GUEST_ENTRY + offset, NULL);
    ck_assert_int_eq(cpu_run(batch->cpu, 0, CASE_BUDGET), CPU_AT_BREAKPOINT);
    text_free(&runner);
    free(path);
}

static void end_batch(struct batch *batch)
{
    cpu_destroy(batch->cpu);
    free(batch->ours);
    munmap(batch->theirs, RAM_BYTES);
    close(batch->their_file);
}

// Draws until a case ends and meets no departure. Ours has then run, and theirs has not.
static void add_case(struct batch *batch, enum case_kind kind, size_t index)
{
    uint8_t memory[GUEST_CASES - GUEST_DATA], *changing = batch->ours + (GUEST_DATA - GUEST_RAM);
    struct cpu_hart *hart = cpu_hart(batch->cpu, 0);
    const struct cpu_hart before = *hart;
    memcpy(memory, changing, sizeof memory);
    for (;; batch->redrawn++) {
        case_make(&batch->maker, kind, case_in(batch->theirs, index));
        *case_in(batch->ours, index) = *case_in(batch->theirs, index);
        batch->departs = false;
        if (cpu_run(batch->cpu, 0, CASE_BUDGET) == CPU_AT_BREAKPOINT && !batch->departs)
            return;
        ck_assert_msg(batch->redrawn < BATCH, "too few cases are of any use");
        memcpy(changing, memory, sizeof memory);
        cpu_memory_changed(batch->cpu, GUEST_DATA, sizeof memory);
        *hart = before;
        cpu_state_changed(batch->cpu);
    }
}

// Returns the RAM after running the cases that QEMU has yet to run. Their code has no breakpoints.
static uint8_t *run_compiled(const struct batch *drawn, size_t count)
{
    struct batch batch = {.maker = drawn->maker, .ours = memory_zeroed(RAM_BYTES, 1)};
    memcpy(batch.ours, drawn->theirs, GUEST_CASES - GUEST_RAM + count * CASE_BYTES);
    create_cpu(&batch, 1);
    for (size_t i = 0; i <= count; i++)
        if (cpu_run(batch.cpu, 0, CASE_BUDGET) != CPU_AT_BREAKPOINT)
            ck_abort_msg("the compiled code is lost before case %zu", i);
    cpu_destroy(batch.cpu);
    return batch.ours;
}

// The CPU has what ours has. Its RAM is the file, where the results are when it has powered off.
// Without room for a second hart, QEMU does an AMO as a load and a store, with a load's faults.
static bool run_qemu(const struct batch *batch)
{
    unsigned xlen = batch->maker.xlen;
    char *program = text_format("qemu-system-riscv%u", xlen);
    char *model = text_format("rv%u,h=false,zbc=false,pmu-num=29", xlen);
    char *memory = text_format("memory-backend-file,id=ram,size=%uM,share=on,mem-path=/dev/fd/%d",
                               RAM_MEGABYTES, batch->their_file);
    // clang-format off
    const char *arguments[] = {
        program, "-machine", "virt,memory-backend=ram", "-object", memory, "-cpu", model,
        "-smp", "1,maxcpus=2", "-bios", "none", "-nodefaults", "-display", "none", "-nic", "none", NULL};
    // clang-format on
    struct text output = {0};
    int status = process_run(arguments, NULL, PATIENCE, &output);
    if (status != 0)
        printf("%s failed: %s\n", program, text_string(&output));
    text_free(&output);
    free(program);
    free(model);
    free(memory);
    return status == 0;
}

static void print_cell_name(size_t offset)
{
    static const struct {
        size_t offset;
        const char *name;
    } fields[] = {
        {CASE_TRAPS, "traps"}, {CASE_LOGGED, "logged"}, {CASE_LEAVES, "leaves"},
        {CASE_DATA, "data"},   {CASE_CSR, "csr"},       {CASE_F, "f"},
        {CASE_X, "x"},
    };
    size_t i = 0;
    while (offset < fields[i].offset)
        i++;
    printf("  %s[%zu]", fields[i].name, (offset - fields[i].offset) / 8);
}

static void print_difference(const struct guest_case *before, const struct guest_case *ours,
                             const struct guest_case *theirs)
{
    printf("mstatus %" PRIx64 ", code", before->mstatus);
    for (size_t i = 0; i < COUNT_OF(before->code); i++)
        printf(" %08" PRIx32, before->code[i]);
    printf("\n");
    const uint64_t *was = (const void *)before, *here = (const void *)ours,
                   *there = (const void *)theirs;
    for (size_t i = 0; i < CASE_BYTES / 8; i++) {
        if (here[i] == there[i])
            continue;
        print_cell_name(8 * i);
        printf(" was %" PRIx64 ", is %" PRIx64 ", in QEMU %" PRIx64 "\n", was[i], here[i],
               there[i]);
    }
}

static void expect_same(const struct batch *batch, const char *way, uint8_t *ours,
                        const struct guest_case *before, size_t count)
{
    unsigned xlen = batch->maker.xlen;
    size_t differing = 0;
    for (size_t i = 0; i < count; i++)
        if (memcmp(case_in(ours, i), case_in(batch->theirs, i), CASE_BYTES) != 0 &&
            differing++ < REPORT_LIMIT)
            print_difference(&before[i], case_in(ours, i), case_in(batch->theirs, i));
    fflush(stdout);
    ck_assert_msg(differing == 0, "%zu of %zu %s cases differ on RV%u", differing, count, way,
                  xlen);
    ck_assert_msg(memcmp(ours, batch->theirs, GUEST_CASES - GUEST_RAM) == 0,
                  "the memory that the %s cases share differs on RV%u", way, xlen);
}

static void compare_batch(unsigned xlen, enum case_kind kind, uint64_t seed, size_t count)
{
    struct batch batch = {.maker = {.random = {seed}, .xlen = xlen}};
    struct guest_case *before = memory_zeroed(count, sizeof *before);
    start_batch(&batch);
    for (size_t i = 0; i < count; i++) {
        batch.maker.may_lock = i >= count - count / 16;
        add_case(&batch, kind, i);
        before[i] = *case_in(batch.theirs, i);
    }
    uint8_t *compiled = run_compiled(&batch, count);
    bool finished = run_qemu(&batch);
    expect_same(&batch, "interpreted", batch.ours, before, count);
    expect_same(&batch, "compiled", compiled, before, count);
    ck_assert_msg(finished, "QEMU did not finish the batch");
    free(compiled);
    free(before);
    end_batch(&batch);
}

static uint64_t setting(const char *name, uint64_t usual)
{
    const char *value = getenv(name);
    return value ? strtoull(value, NULL, 0) : usual;
}

static void compare(enum case_kind kind)
{
    size_t share = setting("VMFUZZ_CPU_CASES", USUAL_CASES) / KIND_COUNT / 2;
    struct random seeds = {hash_mix(setting("VMFUZZ_CPU_SEED", 1), kind)};
    ck_assert_msg(share > 0, "VMFUZZ_CPU_CASES must be at least %d", 2 * KIND_COUNT);
    for (unsigned xlen = 64; xlen >= 32; xlen -= 32)
        for (size_t done = 0; done < share; done += BATCH)
            compare_batch(xlen, kind, random_next(&seeds), MINIMUM(BATCH, share - done));
}

START_TEST(integer_instructions_agree)
{
    compare(KIND_INTEGER);
}
END_TEST

START_TEST(floating_point_agrees)
{
    compare(KIND_FLOAT);
}
END_TEST

START_TEST(paging_and_pmp_agree)
{
    compare(KIND_MEMORY);
}
END_TEST

START_TEST(csrs_traps_and_interrupts_agree)
{
    compare(KIND_SYSTEM);
}
END_TEST

TEST_MAIN("qemu-cpu", integer_instructions_agree, floating_point_agrees, paging_and_pmp_agree,
          csrs_traps_and_interrupts_agree)
