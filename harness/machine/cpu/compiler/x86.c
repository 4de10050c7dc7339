#include "machine/cpu/compiler/x86.h"

#include <assert.h>
#include <string.h>

// Many opcodes have a twin, one lower, that works on bytes. Those above 0xff take two bytes.
enum opcode {
    OPERATE_TO_MEMORY = 0x01, // plus 8 times the operation, as is the next
    OPERATE_TO_REGISTER = 0x03,
    EXTEND_SIGNED_32 = 0x63,
    OPERATE_WITH_NUMBER = 0x81,
    OPERATE_WITH_SMALL_NUMBER = 0x83,
    TEST = 0x85,
    MOVE_TO_MEMORY = 0x89,
    MOVE_TO_REGISTER = 0x8b,
    LOAD_ADDRESS = 0x8d,
    MOVE_LARGE_NUMBER = 0xb8, // plus the register
    SHIFT_BY_NUMBER = 0xc1,
    MOVE_NUMBER = 0xc7,
    SHIFT_BY_RCX = 0xd3,
    TEST_WITH_NUMBER = 0xf7,
    INDIRECT = 0xff,
    JUMP_IF = 0x0f80, // plus the condition, as is the next
    SET_IF = 0x0f90,
    TEST_BIT = 0x0fa3,
    MULTIPLY = 0x0faf,
    EXTEND_UNSIGNED_16 = 0x0fb7,
    EXTEND_SIGNED_16 = 0x0fbf,
};

enum {
    PREFIX_16_BITS = 0x66,
    REX = 0x40, // a prefix that holds the fourth bit of each register's number
    REX_64_BITS = 0x08,
    MODE_SMALL_DISPLACEMENT = 0x40,
    MODE_DISPLACEMENT = 0x80,
    MODE_REGISTER = 0xc0,
    HAS_INDEX = 4,     // in the place of a base register
    INDIRECT_JUMP = 4, // in the place of a register
};

static void put(x86_code *code, uint64_t value, unsigned bytes)
{
    VECTOR_RESERVE(code, code->count + bytes);
    for (unsigned i = 0; i < bytes; i++)
        code->items[code->count++] = value >> 8 * i;
}

static void put_opcode(x86_code *code, unsigned opcode)
{
    if (opcode > UINT8_MAX)
        put(code, opcode >> 8, 1);
    put(code, opcode, 1);
}

static void put_number(x86_code *code, int64_t value, unsigned bytes)
{
    assert(value == (int32_t)value);
    put(code, value, MINIMUM(bytes, 4));
}

static void put_operands(x86_code *code, unsigned reg, struct x86_operand other)
{
    bool is_small = other.value == (int8_t)other.value;
    unsigned mode = other.kind == X86_REGISTER ? MODE_REGISTER
                    : is_small                 ? MODE_SMALL_DISPLACEMENT
                                               : MODE_DISPLACEMENT;
    put(code, mode | reg % 8 << 3 | (other.scale ? HAS_INDEX : other.base % 8), 1);
    if (other.scale)
        put(code, __builtin_ctz(other.scale) << 6 | other.index % 8 << 3 | other.base % 8, 1);
    if (other.kind == X86_MEMORY)
        put_number(code, other.value, is_small ? 1 : 4);
}

// The usual form of an instruction. `reg` is a register, or for some opcodes a further part of the
// opcode. The low byte of rsi or rdi can only be named after a REX prefix.
static void encode(x86_code *code, unsigned opcode, unsigned bytes, unsigned reg,
                   struct x86_operand other)
{
    assert(other.kind != X86_NUMBER);
    unsigned rex =
        (bytes == 8 ? REX_64_BITS : 0) | reg / 8 << 2 | other.index / 8 << 1 | other.base / 8;
    if (bytes == 2)
        put(code, PREFIX_16_BITS, 1);
    if (rex || bytes == 1)
        put(code, REX | rex, 1);
    put_opcode(code, opcode);
    put_operands(code, reg, other);
}

// For an opcode that has a twin for bytes.
static void encode_sized(x86_code *code, unsigned opcode, unsigned bytes, unsigned reg,
                         struct x86_operand other)
{
    encode(code, opcode - (bytes == 1), bytes, reg, other);
}

void x86_move(x86_code *code, struct x86_operand to, struct x86_operand from)
{
    if (from.kind == X86_NUMBER && from.value != (int32_t)from.value) {
        assert(to.kind == X86_REGISTER);
        put(code, REX | REX_64_BITS | to.base / 8, 1);
        put(code, MOVE_LARGE_NUMBER + to.base % 8, 1);
        put(code, from.value, 8);
    } else if (from.kind == X86_NUMBER) {
        encode_sized(code, MOVE_NUMBER, to.bytes, 0, to);
        put_number(code, from.value, to.bytes);
    } else if (from.kind == X86_REGISTER) {
        encode_sized(code, MOVE_TO_MEMORY, to.bytes, from.base, to);
    } else {
        assert(to.kind == X86_REGISTER);
        encode_sized(code, MOVE_TO_REGISTER, to.bytes, to.base, from);
    }
}

void x86_operate(x86_code *code, enum x86_operation operation, struct x86_operand to,
                 struct x86_operand from)
{
    if (from.kind == X86_NUMBER && from.value == (int8_t)from.value && to.bytes > 1) {
        encode(code, OPERATE_WITH_SMALL_NUMBER, to.bytes, operation, to);
        put_number(code, from.value, 1);
    } else if (from.kind == X86_NUMBER) {
        encode_sized(code, OPERATE_WITH_NUMBER, to.bytes, operation, to);
        put_number(code, from.value, to.bytes);
    } else if (from.kind == X86_REGISTER) {
        encode_sized(code, OPERATE_TO_MEMORY + 8 * operation, to.bytes, from.base, to);
    } else {
        assert(to.kind == X86_REGISTER);
        encode_sized(code, OPERATE_TO_REGISTER + 8 * operation, to.bytes, to.base, from);
    }
}

void x86_multiply(x86_code *code, struct x86_operand to, struct x86_operand from)
{
    encode(code, MULTIPLY, to.bytes, to.base, from);
}

void x86_shift(x86_code *code, enum x86_shift shift, struct x86_operand to,
               struct x86_operand count)
{
    encode_sized(code, count.kind == X86_NUMBER ? SHIFT_BY_NUMBER : SHIFT_BY_RCX, to.bytes, shift,
                 to);
    if (count.kind == X86_NUMBER)
        put_number(code, count.value, 1);
}

void x86_extend(x86_code *code, struct x86_operand to, struct x86_operand from, bool is_signed)
{
    if (from.bytes < 4)
        encode(code, (is_signed ? EXTEND_SIGNED_16 : EXTEND_UNSIGNED_16) - (from.bytes == 1), 8,
               to.base, from);
    else if (from.bytes == 4 && is_signed)
        encode(code, EXTEND_SIGNED_32, 8, to.base, from);
    else
        x86_move(code, x86_sized(to, from.bytes), from);
}

void x86_load_address(x86_code *code, struct x86_operand to, struct x86_operand memory)
{
    encode(code, LOAD_ADDRESS, 8, to.base, memory);
}

void x86_set_if(x86_code *code, enum x86_condition condition, struct x86_operand to)
{
    encode(code, SET_IF + condition, 1, 0, to);
    x86_extend(code, to, x86_sized(to, 1), false);
}

void x86_test(x86_code *code, struct x86_operand value, struct x86_operand mask)
{
    if (mask.kind == X86_REGISTER) {
        encode_sized(code, TEST, value.bytes, mask.base, value);
    } else {
        encode_sized(code, TEST_WITH_NUMBER, value.bytes, 0, value);
        put_number(code, mask.value, value.bytes);
    }
}

void x86_test_bit(x86_code *code, struct x86_operand value, struct x86_operand index)
{
    encode(code, TEST_BIT, 8, index.base, value);
}

void x86_jump(x86_code *code, struct x86_operand target)
{
    encode(code, INDIRECT, 4, INDIRECT_JUMP, target); // it takes 8 bytes without a prefix
}

// A jump is known by where it ends, which is also what its distance counts from.
size_t x86_jump_if(x86_code *code, enum x86_condition condition)
{
    put_opcode(code, JUMP_IF + condition);
    put(code, 0, sizeof(int32_t));
    return code->count;
}

void x86_land(x86_code *code, size_t jump)
{
    int32_t distance = code->count - jump;
    memcpy(code->items + jump - sizeof distance, &distance, sizeof distance);
}
