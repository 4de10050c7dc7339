// Compiles loads, stores, amoswap and amoadd, for addresses that the caches already allow.
#include "machine/cpu/compiler/stretch.h"

enum {
    SLOT_WORDS = sizeof(struct cpu_slot) / 8,
    LINE_BYTES = 1 << CPU_LINE_SHIFT,
};

struct x86_operand stretch_find_slot(struct stretch *stretch, struct x86_operand slots,
                                     unsigned alignment)
{
    x86_code *code = &stretch->code;
    struct x86_operand slot = x86_indexed(slots, OP, 8);
    x86_move(code, OP, VALUE);
    x86_shift(code, X86_RIGHT, OP, x86_number(FRAME_SHIFT));
    x86_operate(code, X86_AND, OP, x86_number(CPU_SLOTS - 1));
    x86_load_address(code, OP, x86_indexed(x86_at(OP, 0), OP, SLOT_WORDS - 1));

    // A misaligned address keeps some low bits, and so matches no page.
    x86_move(code, FIRST, VALUE);
    x86_operate(code, X86_AND, FIRST, x86_number(~(FRAME_SIZE - alignment)));
    x86_operate(code, X86_COMPARE, FIRST, slot_member(slot, offsetof(struct cpu_slot, page)));
    stretch_hand_over_if(stretch, X86_NOT_EQUAL);
    return slot;
}

// Returns the guest's bytes in the host's memory.
static struct x86_operand reach_anywhere(struct stretch *stretch, enum cpu_use use, unsigned bytes)
{
    x86_code *code = &stretch->code;
    size_t slots =
        use == CPU_LOAD ? offsetof(struct cpu_view, loads) : offsetof(struct cpu_view, stores);
    stretch_find_address(stretch);
    struct x86_operand slot = stretch_find_slot(stretch, x86_at(VIEW, slots), bytes);

    x86_move(code, FIRST, slot_member(slot, offsetof(struct cpu_slot, frame)));
    x86_move(code, FIRST, MEMBER(FIRST, cpu_frame, direct[use]));
    x86_move(code, SECOND, VALUE);
    x86_shift(code, X86_RIGHT, SECOND, x86_number(CPU_LINE_SHIFT));
    x86_test_bit(code, FIRST, SECOND);
    stretch_hand_over_if(stretch, X86_NO_CARRY);

    x86_operate(code, X86_ADD, VALUE, slot_member(slot, offsetof(struct cpu_slot, addend)));
    return x86_sized(x86_at(VALUE, 0), bytes);
}

// A handler that moves the window to the op's address, for the next time, and interprets the op.
static void move_window(OP_PARAMETERS)
{
    uint64_t address = x[op->rs1] + op->immediate, page = frame_down(address);
    const struct cpu_slot *load = &view->loads[cpu_slot_index(address)],
                          *store = &view->stores[cpu_slot_index(address)];
    if (load->page != page || store->page != page)
        OP_GO(op->interpret, op);
    uint64_t closed = ~(load->frame->direct[CPU_LOAD] & load->frame->direct[CPU_STORE]);
    uint64_t below = closed & ~(UINT64_MAX << cpu_line(address)), rest = closed & ~below;
    unsigned first = below ? CPU_LINES - __builtin_clzll(below) : 0;
    unsigned end = rest ? __builtin_ctzll(rest) : CPU_LINES;
    cpu->window.start = page + first * LINE_BYTES;
    cpu->window.length = (end - first) * LINE_BYTES;
    cpu->window.addend = load->addend;
    OP_GO(op->interpret, op);
}

// Sets STACK, and leaves the stretch unless the window holds all between these offsets from sp.
static void check_stack(struct stretch *stretch, int32_t start, int32_t end)
{
    x86_code *code = &stretch->code;
    x86_move(code, STACK, guest_register(CPU_SP));
    x86_load_address(code, VALUE, x86_at(STACK, start));
    x86_operate(code, X86_SUBTRACT, VALUE, MEMBER(CPU, cpu, window.start));
    x86_operate(code, X86_COMPARE, VALUE, MEMBER(CPU, cpu, window.length));
    stretch_divert_if(stretch, X86_ABOVE_OR_EQUAL, move_window);
    x86_operate(code, X86_ADD, VALUE, x86_number(end - start));
    x86_operate(code, X86_COMPARE, VALUE, MEMBER(CPU, cpu, window.length));
    stretch_divert_if(stretch, X86_ABOVE, move_window);
    x86_operate(code, X86_ADD, STACK, MEMBER(CPU, cpu, window.addend));
    stretch->stack.start = start;
    stretch->stack.end = end;
}

// Functions save and restore registers from the top down. So a check takes in a line's worth of
// bytes below the access, but none below sp, and the accesses that follow need no check.
static struct x86_operand reach_stack(struct stretch *stretch, unsigned bytes)
{
    int32_t start = stretch->op->immediate, end = start + (int32_t)bytes;
    if (start < stretch->stack.start || end > stretch->stack.end)
        check_stack(stretch, MINIMUM(start, MAXIMUM(end - LINE_BYTES, 0)), end);
    return x86_sized(x86_at(STACK, start), bytes);
}

static struct x86_operand reach(struct stretch *stretch, enum cpu_use use)
{
    unsigned bytes = cpu_access_bytes(stretch->op);
    return stretch->op->rs1 == CPU_SP && use != CPU_ATOMIC ? reach_stack(stretch, bytes)
                                                           : reach_anywhere(stretch, use, bytes);
}

static void add_load(struct stretch *stretch)
{
    struct x86_operand memory = reach(stretch, CPU_LOAD);
    x86_extend(&stretch->code, VALUE, memory, !(stretch->op->funct3 & FUNCT3_UNSIGNED));
    stretch_write_result(stretch, VALUE);
}

static void add_store(struct stretch *stretch)
{
    struct x86_operand memory = reach(stretch, CPU_STORE);
    x86_move(&stretch->code, FIRST, guest_value(stretch->op->rs2));
    x86_move(&stretch->code, memory, FIRST);
}

static void add_atomic(struct stretch *stretch, bool adds)
{
    x86_code *code = &stretch->code;
    struct x86_operand memory = reach(stretch, CPU_ATOMIC);
    x86_extend(code, SECOND, memory, true);
    x86_move(code, FIRST, guest_value(stretch->op->rs2));
    if (adds)
        x86_operate(code, X86_ADD, FIRST, SECOND);
    x86_move(code, memory, FIRST);
    stretch_write_result(stretch, SECOND);
}

bool stretch_add_access(struct stretch *stretch)
{
    unsigned opcode = cpu_opcode_of(stretch->op);
    enum cpu_atomic atomic = cpu_atomic_of(stretch->op->instruction);
    if (opcode == OPCODE_LOAD)
        add_load(stretch);
    else if (opcode == OPCODE_STORE)
        add_store(stretch);
    else if (atomic == AMO_SWAP || atomic == AMO_ADD)
        add_atomic(stretch, atomic == AMO_ADD);
    else
        return false;
    return true;
}
