// Compiles ops that run often to x86-64 code. The unit is a stretch: the ops from one that has
// become hot up to the next jump, or to the next op that only the interpreter can do.
//
// A stretch is a handler like any other. It finds OP_PARAMETERS in the registers where C passes
// them, uses no stack, and ends by jumping to another handler. It holds only the quick way of each
// instruction. It checks first that this way is open, and if not, hands the instruction over to its
// interpreter's handler before it has had any effect. So compiled code never traps or calls the
// owner, and between two instructions the state is just what the interpreter would have left.
#pragma once

#include "machine/cpu/compiler/x86.h"
#include "machine/cpu/op.h"

#define CPU x86_register(X86_RDI)
#define OP x86_register(X86_RSI)   // set only for leaving, and free until then
#define HART x86_register(X86_RDX) // the parameter `x`, with which a hart begins
#define BUDGET x86_register(X86_RCX)
#define VIEW x86_register(X86_R8)

// Each instruction may use these as it likes.
#define VALUE x86_register(X86_RAX)
#define FIRST x86_register(X86_R9)
#define SECOND x86_register(X86_R10)

// It holds where sp points in the host's memory while `stack` says so, and is otherwise free.
#define STACK x86_register(X86_R11)

// A member of the structure that a register points to.
#define MEMBER(pointer, type, name)                                                                \
    x86_sized(x86_at(pointer, offsetof(struct type, name)), sizeof((struct type *)0)->name)

// A jump out of the stretch, to code at its end that passes an op to a handler.
struct handover {
    size_t jump;
    const struct cpu_op *op;
    cpu_handler *handler;
};

struct stretch {
    const struct cpu *cpu;
    const struct cpu_op *first, *op; // `op` is being compiled
    x86_code code;
    VECTOR(struct handover) handovers;
    struct {
        unsigned number; // or 0
        size_t end;
    } last_result; // a guest's register, which is still in VALUE while the code ends there
    struct {
        int32_t start, end;
    } stack; // the offsets from STACK that may be loaded and stored
};

static inline struct x86_operand guest_register(unsigned number)
{
    return x86_at(HART, number * sizeof(uint64_t));
}

// The same for reading, when a number will do.
static inline struct x86_operand guest_value(unsigned number)
{
    return number ? guest_register(number) : x86_number(0);
}

// stretch.c. All work for the current op.

// Leaves the op to its interpreter's handler, or to another, if the condition holds.
void stretch_hand_over_if(struct stretch *stretch, enum x86_condition condition);
void stretch_divert_if(struct stretch *stretch, enum x86_condition condition, cpu_handler *handler);
// These put a guest's register, or rs1 plus the immediate, in VALUE.
void stretch_read_register(struct stretch *stretch, unsigned number);
void stretch_find_address(struct stretch *stretch);
// Puts the address at this offset from the running page in `to`, as a guest's register holds it.
void stretch_address_in_page(struct stretch *stretch, struct x86_operand to, int64_t offset);
// Copies a register of the host to rd.
void stretch_write_result(struct stretch *stretch, struct x86_operand result);

// These are in integer.c, access.c, jump.c and system.c. They return false, and add no code, if the
// op is not one that they can compile.
bool stretch_add_integer(struct stretch *stretch);
bool stretch_add_access(struct stretch *stretch);
bool stretch_add_branch(struct stretch *stretch);
bool stretch_add_jump(struct stretch *stretch);
bool stretch_add_system(struct stretch *stretch);

// access.c: hands over unless the address in VALUE has this alignment and its page is in the slots,
// which are an array in memory. Leaves the page in FIRST, and returns the slot, which rests on OP.
struct x86_operand stretch_find_slot(struct stretch *stretch, struct x86_operand slots,
                                     unsigned alignment);

static inline struct x86_operand slot_member(struct x86_operand slot, size_t offset)
{
    slot.value += offset;
    return slot;
}
