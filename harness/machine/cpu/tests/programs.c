// Runs seeded programs on two CPUs, of which only one compiles. They must be alike after every
// turn, down to each question to the owner. Unlike random bytes, the programs mostly stay on the
// quick ways of compiled code, while the owner keeps closing and opening those ways.
#include "base/random.h"
#include "base/tests/suite.h"
#include "machine/cpu/tests/rig.h"

#include <string.h>

#define START (CODE + FRAME_SIZE - 4 * WORDS / 2) // so that half of it is in the next frame
#define ALIAS_DISTANCE UINT64_C(0x40000)          // to where the code is mapped again, read-only
#define LAST_PAGE (-FRAME_SIZE)

enum {
    PROGRAMS = 400,
    WORDS = 160,
    TURNS = 60,
    TURN_LIMIT = 400, // instructions
    COUNTERS = 1 << 12,
    CODE_FRAMES = 2,
    DATA_FRAMES = 4,
};

struct guest {
    struct rig *rig;
    struct random random; // both guests draw the same
    uint8_t counters[COUNTERS];
};

#define PICK(random, ...)                                                                          \
    ((const int64_t[]){__VA_ARGS__})[random_below(random, sizeof(const int64_t[]){__VA_ARGS__} /   \
                                                              sizeof(int64_t))]

static int32_t between(struct random *random, int32_t low, int32_t high)
{
    return low + (int32_t)random_below(random, high - low + 1);
}

// The pointers in sp, t1 and t2 are seldom overwritten.
static unsigned draw_result(struct random *random)
{
    return random_one_in(random, 200) ? SP : PICK(random, ZERO, T0, A0, A1, A2, A3);
}

static unsigned draw_source(struct random *random)
{
    return PICK(random, ZERO, RA, SP, T0, A0, A1, A2, A3);
}

static uint32_t draw_arithmetic(struct random *random)
{
    unsigned funct7 = PICK(random, 0, 0, 0, 1, 0x20, 0x21, between(random, 0, 127));
    unsigned opcode = PICK(random, 0x13, 0x13, 0x33, 0x33, 0x1b, 0x3b, 0x17, 0x37);
    unsigned low = opcode & 0x20 ? draw_source(random) : random_below(random, 32);
    unsigned funct3 = random_below(random, 8), rd = draw_result(random);
    return type_i(opcode, funct3, rd, draw_source(random), funct7 << 5 | low);
}

static uint32_t draw_access(struct random *random)
{
    unsigned base = PICK(random, SP, SP, T1), size = random_below(random, 4);
    int32_t offset = between(random, -9, 18) * (random_one_in(random, 8) ? 1 : 8);
    unsigned rd = draw_result(random), rs2 = draw_source(random);
    unsigned atomic = PICK(random, 0, 1, 2, 3, 4) << 7 | rs2;
    return PICK(random, type_i(0x03, size, rd, base, offset),
                type_i(0x03, size | 4, rd, base, offset), type_s(0x23, size, base, rs2, offset),
                type_s(0x23, size, base, rs2, offset), type_i(0x2f, size | 2, rd, base, atomic));
}

// An immediate of 2 is SIE, and so is the bit in which a2 and a3 often differ from sstatus.
static uint32_t draw_system(struct random *random)
{
    unsigned funct3 = PICK(random, 1, 2, 3, 5, 6, 7), rd = draw_result(random);
    unsigned rs1 = funct3 > 4 ? PICK(random, 0, 2) : PICK(random, ZERO, A2, A3);
    return PICK(random, CSRR(A2, CSR_SSTATUS), type_i(0x13, 4, A3, A2, CPU_STATUS_SIE),
                type_i(0x73, funct3, rd, rs1, CSR_SSTATUS), CSRW(CSR_SSTATUS, A3), FENCE, FENCE_I);
}

static int32_t draw_distance(struct random *random, unsigned from)
{
    return 4 * (between(random, 0, WORDS - 1) - (int32_t)from);
}

// Writes auipc and jalr. Now and then the target is odd, or as far away as can be.
static void draw_call(struct random *random, uint32_t *code, unsigned at)
{
    int32_t distance = draw_distance(random, at) + PICK(random, 0, 0, 0, 1, ALIAS_DISTANCE);
    int32_t pages = (distance + 0x800) >> FRAME_SHIFT, rest = distance - pages * (int)FRAME_SIZE;
    code[at] = AUIPC(PICK(random, RA, RA, RA, RA, T0),
                     random_one_in(random, 20) ? PICK(random, 0x7ffff, 0x80000) : pages);
    code[at + 1] = JALR(PICK(random, RA, RA, ZERO), RA, rest);
}

static uint32_t draw_instruction(struct random *random, unsigned at)
{
    unsigned kind = random_below(random, 32), rs1 = draw_source(random), rs2 = draw_source(random);
    int32_t distance = draw_distance(random, at), step = 16 * between(random, -2, 2);
    if (kind < 12)
        return draw_arithmetic(random);
    if (kind < 23)
        return draw_access(random);
    if (kind < 26)
        return draw_system(random);
    if (kind < 29)
        return branch(PICK(random, 0, 1, 4, 5, 6, 7), rs1, rs2, distance);
    return PICK(random, ADDI(SP, SP, step), ADDI(SP, SP, step), jal(RA, distance), RET,
                JALR(T0, RA, step), SW(ZERO, 0, T2));
}

static void write_program(struct rig *rig, struct random *random)
{
    uint32_t words[WORDS + 1];
    for (unsigned at = 0; at < WORDS; at++) {
        if (random_one_in(random, 20))
            draw_call(random, words, at++);
        else
            words[at] = draw_instruction(random, at);
    }
    words[WORDS] = jal(ZERO, -4 * WORDS);
    rig_write(rig, START, words, sizeof words);
    RIG_CODE(rig, HANDLER, CSRR(T0, CSR_MEPC), ADDI(T0, T0, 4), CSRW(CSR_MEPC, T0), MRET);
}

// Neighbouring pages have frames that are not neighbours, and the addresses wrap around.
static void map_pages(struct rig *rig, enum paging_mode mode, unsigned flags)
{
    static const uint64_t pages[DATA_FRAMES] = {0, LAST_PAGE, DATA + FRAME_SIZE, DATA};
    rig_page(rig, mode);
    for (uint64_t frame = CODE; frame < CODE + CODE_FRAMES * FRAME_SIZE; frame += FRAME_SIZE) {
        rig_map(rig, frame, frame, READ_WRITE | EXECUTABLE | flags);
        rig_map(rig, frame + ALIAS_DISTANCE, frame, EXECUTABLE | flags);
    }
    for (unsigned i = 0; i < DATA_FRAMES; i++)
        rig_map(rig, pages[i], DATA + (i + 1) % DATA_FRAMES * FRAME_SIZE, READ_WRITE | flags);
}

static bool go_on(struct rig *rig, void *tag)
{
    (void)tag;
    cpu_revoke_stores(rig->cpu);
    return true;
}

static void start(struct guest *guest, uint64_t seed, unsigned compile_at)
{
    struct random *random = &guest->random;
    *guest = (struct guest){.random = {seed}};
    bool is_narrow = random_one_in(random, 3), is_user = random_one_in(random, 8);
    guest->rig = rig_create((struct cpu_options){is_narrow ? 32 : 64, .compile_at = compile_at});
    guest->rig->on_breakpoint = go_on;
    map_pages(guest->rig, is_narrow ? MODE_SV32 : MODE_SV39, is_user ? ENTRY_U : 0);
    write_program(guest->rig, random);
    for (uint64_t at = DATA; at < DATA + DATA_FRAMES * FRAME_SIZE; at += 8)
        rig_set(guest->rig, at, random_next(random));

    struct cpu_hart *hart = guest->rig->hart;
    hart->privilege = is_user ? CPU_USER : CPU_SUPERVISOR;
    hart->supervisor.tvec = START;
    hart->mie = hart->mideleg = is_user ? 0 : 1 << CPU_SUPERVISOR_TIMER;
    hart->menvcfg = UINT64_C(1) << 63;
    *cpu_hart(guest->rig->cpu, 1) = *hart;
}

static uint64_t draw_pointer(struct random *random)
{
    return PICK(random, 0, DATA, DATA + FRAME_SIZE, DATA + 0x800, DATA + 0x800, START - 0x100,
                START - 0x100 + ALIAS_DISTANCE) +
           8 * between(random, -12, 12);
}

// A hart that has strayed comes back to the program, in the mode that it began in.
static void move_hart(struct guest *guest)
{
    struct random *random = &guest->random;
    struct cpu *cpu = guest->rig->cpu;
    struct cpu_hart *hart = guest->rig->hart;
    hart->privilege = cpu_hart(cpu, 1)->privilege;
    hart->pc = START + draw_distance(random, 0) + PICK(random, 0, ALIAS_DISTANCE);
    hart->mstatus = PICK(random, 0, 0, CPU_STATUS_SIE, CPU_STATUS_SUM, CPU_STATUS_FS);
    hart->stimecmp = PICK(random, -1, -1, cpu_time(cpu) + random_below(random, TURN_LIMIT));
    for (unsigned i = A0; i <= A3; i++)
        hart->x[i] = PICK(random, random_next(random), between(random, -2, 2), INT32_MIN);
    hart->x[RA] = START + draw_distance(random, 0);
    hart->x[SP] = draw_pointer(random);
    hart->x[T1] = draw_pointer(random);
    hart->x[T2] = random_one_in(random, 8) ? START + draw_distance(random, 0) : DATA;
    for (unsigned i = 0; guest->rig->geometry->mode == MODE_SV32 && i < CPU_REGISTERS; i++)
        hart->x[i] = (int32_t)hart->x[i];
    cpu_hart(cpu, 1)->reserved = true;
    cpu_hart(cpu, 1)->reservation = DATA + 0x800 + 8 * between(random, -12, 12);
    cpu_state_changed(cpu);
}

static void change_owner(struct guest *guest)
{
    struct random *random = &guest->random;
    struct rig *rig = guest->rig;
    if (random_one_in(random, 4)) {
        for (enum cpu_use use = CPU_LOAD; use <= CPU_ATOMIC; use++)
            rig->grants[use] = PICK(random, GRANT_FRAME, GRANT_FRAME, GRANT_LINE, GRANT_NOTHING);
        cpu_revoke_all(rig->cpu);
    }
    if (random_one_in(random, 8))
        cpu_revoke_frame(rig->cpu, PICK(random, CODE, CODE + FRAME_SIZE, DATA, rig->root));
    if (random_one_in(random, 20))
        cpu_set_breakpoint(rig->cpu, START + draw_distance(random, 0), NULL);
    if (random_one_in(random, 10))
        cpu_set_coverage(
            rig->cpu,
            &(struct cpu_coverage){.counters = random_one_in(random, 4) ? NULL : guest->counters,
                                   .size = PICK(random, 4, COUNTERS)});
}

static void take_turn(struct guest *guest)
{
    move_hart(guest);
    change_owner(guest);
    guest->rig->questions.count = 0;
    cpu_run(guest->rig->cpu, 0, random_below(&guest->random, TURN_LIMIT));
}

static bool asked_alike(const struct rig *one, const struct rig *other)
{
    bool alike = one->questions.count == other->questions.count;
    for (size_t i = 0; alike && i < one->questions.count; i++) {
        const struct question *a = &one->questions.items[i], *b = &other->questions.items[i];
        alike = a->request.use == b->request.use && a->request.physical == b->request.physical &&
                a->request.value == b->request.value && a->pc == b->pc && a->a0 == b->a0 &&
                a->executed == b->executed;
    }
    return alike && one->traps == other->traps && one->translations == other->translations &&
           one->breakpoints == other->breakpoints && one->code_fences == other->code_fences;
}

static const char *difference(const struct guest *one, const struct guest *other)
{
    const struct rig *a = one->rig, *b = other->rig;
    if (!asked_alike(a, b))
        return "the callbacks";
    if (memcmp((const void *)a->hart, (const void *)b->hart, 2 * sizeof *a->hart) != 0)
        return "the harts";
    if (memcmp(a->ram, b->ram, DATA + (DATA_FRAMES + 1) * FRAME_SIZE - RAM) != 0)
        return "the bytes of RAM";
    return memcmp(one->counters, other->counters, COUNTERS) != 0 ? "the counters" : NULL;
}

START_TEST(compiling_changes_nothing_that_the_owner_can_see)
{
    for (unsigned seed = 0; seed < PROGRAMS; seed++) {
        struct guest compiled, interpreted;
        start(&compiled, seed, 1 + seed % 3);
        start(&interpreted, seed, CPU_COMPILE_NEVER);
        for (unsigned turn = 0; turn < TURNS; turn++) {
            take_turn(&compiled);
            take_turn(&interpreted);
            const char *what = difference(&compiled, &interpreted);
            if (what)
                ck_abort_msg("%s differ in turn %u of program %u", what, turn, seed);
        }
        rig_destroy(compiled.rig);
        rig_destroy(interpreted.rig);
    }
}
END_TEST

TEST_MAIN("cpu-programs", compiling_changes_nothing_that_the_owner_can_see)
