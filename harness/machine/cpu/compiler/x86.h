// An encoder for the few x86-64 instructions that compiled code needs. As in Intel's manuals, the
// destination comes first. At most one operand of an instruction may be in memory.
#pragma once

#include "base/memory.h"

#include <stdbool.h>
#include <stdint.h>

typedef VECTOR(uint8_t) x86_code;

enum x86_register {
    X86_RAX = 0,
    X86_RCX = 1,
    X86_RDX = 2,
    X86_RSI = 6,
    X86_RDI = 7,
    X86_R8 = 8,
    X86_R9 = 9,
    X86_R10 = 10,
    X86_R11 = 11,
};

struct x86_operand {
    enum {
        X86_REGISTER,
        X86_MEMORY,
        X86_NUMBER
    } kind;
    uint8_t bytes;
    uint8_t base;         // the register, or the one that an address starts from
    uint8_t index, scale; // an address adds their product; the scale is 0, 1, 2, 4 or 8
    int64_t value;        // the number, or the displacement of an address
};

// Operands have 8 bytes unless x86_sized says otherwise.

static inline struct x86_operand x86_register(enum x86_register number)
{
    return (struct x86_operand){X86_REGISTER, 8, .base = number};
}

// Only a move to a register can take a number that does not fit 32 bits with its sign.
static inline struct x86_operand x86_number(int64_t value)
{
    return (struct x86_operand){X86_NUMBER, 8, .value = value};
}

static inline struct x86_operand x86_at(struct x86_operand base, int32_t displacement)
{
    return (struct x86_operand){X86_MEMORY, 8, base.base, .value = displacement};
}

static inline struct x86_operand x86_indexed(struct x86_operand memory, struct x86_operand index,
                                             unsigned scale)
{
    memory.index = index.base;
    memory.scale = scale;
    return memory;
}

static inline struct x86_operand x86_sized(struct x86_operand operand, unsigned bytes)
{
    operand.bytes = bytes;
    return operand;
}

// The values of these three are those of the encoding.

enum x86_operation {
    X86_ADD = 0,
    X86_OR = 1,
    X86_ADD_WITH_CARRY = 2,
    X86_AND = 4,
    X86_SUBTRACT = 5,
    X86_XOR = 6,
    X86_COMPARE = 7,
};

enum x86_shift {
    X86_LEFT = 4,
    X86_RIGHT = 5,
    X86_RIGHT_SIGNED = 7,
};

enum x86_condition {
    X86_BELOW = 2, // unsigned, as are the other two with "above"
    X86_ABOVE_OR_EQUAL = 3,
    X86_NO_CARRY = 3,
    X86_EQUAL = 4,
    X86_ZERO = 4,
    X86_NOT_EQUAL = 5,
    X86_NOT_ZERO = 5,
    X86_ABOVE = 7,
    X86_LESS = 12,
    X86_GREATER_OR_EQUAL = 13,
};

// These work at the size of `to`. Writing 4 bytes of a register clears the other 4.
void x86_move(x86_code *code, struct x86_operand to, struct x86_operand from);
void x86_operate(x86_code *code, enum x86_operation operation, struct x86_operand to,
                 struct x86_operand from);
void x86_multiply(x86_code *code, struct x86_operand to, struct x86_operand from);
// The count is a number or rcx.
void x86_shift(x86_code *code, enum x86_shift shift, struct x86_operand to,
               struct x86_operand count);

// These fill all of the register `to`.
void x86_extend(x86_code *code, struct x86_operand to, struct x86_operand from, bool is_signed);
void x86_load_address(x86_code *code, struct x86_operand to, struct x86_operand memory);
void x86_set_if(x86_code *code, enum x86_condition condition, struct x86_operand to);

// Sets the flags by the bits that both have. The mask is a number or a register.
void x86_test(x86_code *code, struct x86_operand value, struct x86_operand mask);
// Copies one bit of a register to the carry flag. The index is a register, and counts modulo 64.
void x86_test_bit(x86_code *code, struct x86_operand value, struct x86_operand index);

// Jumps to the address that the operand holds.
void x86_jump(x86_code *code, struct x86_operand target);
// Jumps forwards, to where the code ends when x86_land is called with the result.
size_t x86_jump_if(x86_code *code, enum x86_condition condition);
void x86_land(x86_code *code, size_t jump);
