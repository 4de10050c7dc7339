// Branches and jumps, which chain blocks together and count coverage, and breakpoints.
#include "machine/cpu/op.h"

enum {
    OPPOSITE_BRANCH = 1 << 12 // the bit in which the two instructions differ
};

// The op at a virtual address, if the caches allow the jump and the budget covers its block.
static inline struct cpu_op *arrive(struct cpu *cpu, uint64_t target, int64_t remaining)
{
    const struct cpu_slot *slot = &cpu->fetch_view->fetches[cpu_slot_index(target)];
    if (!OP_LIKELY(slot->page == frame_down(target) && slot->frame->runnable))
        return NULL;
    struct cpu_op *next = slot->frame->runnable->entries[frame_offset(target) / 2];
    if (!OP_LIKELY(next && next->left <= remaining))
        return NULL;
    cpu->page = slot->page;
    cpu->frame = slot->frame;
    return next;
}

__attribute__((noinline)) static void leave(struct cpu *cpu, uint64_t target, int64_t remaining)
{
    cpu->hart->pc = cpu_unsigned(cpu, target);
    cpu_account(cpu, remaining);
}

// Goes to the op's fixed target the long way. If that is in the same frame it links the op to it,
// as nothing that allowed the hart to run here can differ there.
static void follow(OP_PARAMETERS)
{
    uint64_t offset = (uint64_t)op->offset + op->immediate, target = cpu->page + offset;
    budget += cpu_unused_part(op);
    struct cpu_op *next = budget ? arrive(cpu, target, budget) : NULL;
    if (!next) {
        leave(cpu, target, budget);
        return;
    }
    if (offset < FRAME_SIZE) {
        op->link = next;
        op->refund = cpu_unused_part(op) - next->left;
    }
    budget -= next->left;
    OP_GO(next->run, next);
}

#define TAKE                                                                                       \
    if (!OP_LIKELY(budget + op->refund >= 0))                                                      \
        OP_GO(follow, op);                                                                         \
    budget += op->refund;                                                                          \
    OP_GO(op->link->run, op->link)

// `way` tells apart the edges that leave one instruction.
static inline void count_edge(const struct cpu *cpu, const struct cpu_op *op, uint64_t way)
{
    uint64_t hash = (cpu->frame->physical + op->offset + way) * CPU_EDGE_FACTOR;
    uint8_t *counter = &cpu->coverage.counters[hash >> CPU_EDGE_SHIFT & (cpu->coverage.size - 1)];
    if (*counter != UINT8_MAX)
        ++*counter;
}

#define BRANCH(name, type, relation)                                                               \
    static void name(OP_PARAMETERS)                                                                \
    {                                                                                              \
        if (!((type)x[op->rs1] relation(type) x[op->rs2]))                                         \
            OP_NEXT;                                                                               \
        TAKE;                                                                                      \
    }                                                                                              \
    static void name##_counted(OP_PARAMETERS)                                                      \
    {                                                                                              \
        if (!((type)x[op->rs1] relation(type) x[op->rs2])) {                                       \
            count_edge(cpu, op, 0);                                                                \
            OP_NEXT;                                                                               \
        }                                                                                          \
        count_edge(cpu, op, 1);                                                                    \
        TAKE;                                                                                      \
    }

BRANCH(beq, uint64_t, ==)
BRANCH(bne, uint64_t, !=)
BRANCH(blt, int64_t, <)
BRANCH(bge, int64_t, >=)
BRANCH(bltu, uint64_t, <)
BRANCH(bgeu, uint64_t, >=)

static inline void link_back(struct cpu *cpu, struct cpu_op *op, uint64_t *x)
{
    x[op->rd] = cpu_signed(cpu, cpu->page + op->offset + op->length);
    if (op->rd == CPU_RA)
        cpu->returns[++cpu->calls] = op + 1;
}

static inline void jal(OP_PARAMETERS)
{
    link_back(cpu, op, x);
    TAKE;
}

static void jal_counted(OP_PARAMETERS)
{
    count_edge(cpu, op, 0);
    OP_GO(jal, op);
}

// Finding the target takes five loads, each waiting for the last. Going on with a guess that is
// merely compared with it lets the host run ahead. The empty asm hides from the compiler that the
// two are then the same.
__attribute__((always_inline)) static inline void jalr(OP_PARAMETERS)
{
    uint64_t target = (x[op->rs1] + op->immediate) & ~UINT64_C(1);
    struct cpu_op *guess = op->rd == CPU_RA ? op->link : cpu->returns[cpu->calls--],
                  *hidden = guess;
    __asm__("" : "+r"(hidden));
    link_back(cpu, op, x);
    budget += cpu_unused_part(op);
    struct cpu_op *next = arrive(cpu, target, budget);
    if (!next) {
        leave(cpu, target, budget);
        return;
    }
    if (OP_LIKELY(next == hidden)) {
        budget -= guess->left;
        OP_GO(guess->run, guess);
    }
    op->link = next;
    budget -= next->left;
    OP_GO(next->run, next);
}

// Only the target's offset counts, so that the edge is the same wherever the code is mapped.
static void jalr_counted(OP_PARAMETERS)
{
    count_edge(cpu, op, frame_offset(x[op->rs1] + op->immediate) << CPU_EDGE_TARGET_SHIFT);
    OP_GO(jalr, op);
}

void cpu_op_continue(OP_PARAMETERS)
{
    TAKE;
}

static bool is_taken(uint32_t bits, uint64_t left, uint64_t right)
{
    unsigned relation = cpu_field(bits, 14, 13);
    bool holds = relation == 0   ? left == right
                 : relation == 2 ? (int64_t)left < (int64_t)right
                                 : left < right;
    return holds != !!(bits & OPPOSITE_BRANCH);
}

// The branch or jump itself is the next op.
void cpu_op_decide(OP_PARAMETERS)
{
    uint32_t bits = op[1].instruction;
    bool is_conditional = (bits & OPCODE_MASK) == OPCODE_BRANCH;
    struct cpu_decision decision = {cpu->frame->physical + op->offset,
                                    cpu_unsigned(cpu, x[op->rs1]), cpu_unsigned(cpu, x[op->rs2]),
                                    is_conditional,
                                    !is_conditional || is_taken(bits, x[op->rs1], x[op->rs2])};
    if (cpu->coverage.decide(cpu->coverage.context, &decision) == decision.is_taken ||
        !is_conditional)
        OP_NEXT;
    OP_GO(cpu_jump_handler(cpu, bits ^ OPPOSITE_BRANCH), op + 1);
}

// Returns whether the block can simply go on.
static bool report_breakpoint(struct cpu *cpu, const struct cpu_breakpoint *breakpoint)
{
    struct cpu_hart *hart = cpu->hart;
    const struct cpu_owner *owner = &cpu->owner;
    if (hart->past_breakpoint)
        return true;
    hart->past_breakpoint = true;
    hart->breakpoint_pc = hart->pc;
    if (!owner->breakpoint ||
        !owner->breakpoint(owner->context, cpu->hart_index, breakpoint->physical, breakpoint->tag))
        cpu_end(cpu, CPU_AT_BREAKPOINT);
    if (hart->pc == hart->breakpoint_pc)
        return !cpu->disturbed;
    cpu->next_pc = hart->pc;
    cpu_finish(cpu, CPU_DONE);
    return false;
}

void cpu_op_breakpoint(OP_PARAMETERS)
{
    if (!op->breakpoint->enabled)
        OP_NEXT;
    cpu_sync(cpu, op, budget);
    if (report_breakpoint(cpu, op->breakpoint))
        OP_NEXT;
}

cpu_handler *cpu_jump_handler(const struct cpu *cpu, uint32_t bits)
{
    static cpu_handler *const branches[8][2] = {
        [0] = {beq, beq_counted}, [1] = {bne, bne_counted},   [4] = {blt, blt_counted},
        [5] = {bge, bge_counted}, [6] = {bltu, bltu_counted}, [7] = {bgeu, bgeu_counted},
    };
    bool counted = cpu->coverage.counters;
    unsigned funct3 = cpu_field(bits, 14, 12);
    if ((bits & OPCODE_MASK) == OPCODE_BRANCH)
        return branches[funct3][counted];
    if ((bits & OPCODE_MASK) == OPCODE_JAL)
        return counted ? jal_counted : jal;
    if (funct3 != 0)
        return NULL;
    return counted ? jalr_counted : jalr;
}
