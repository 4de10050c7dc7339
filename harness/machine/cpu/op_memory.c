// Loads, stores and atomics. Each tries the cached way, and otherwise takes the careful one.
#include "machine/cpu/op.h"

#include <string.h>

static enum cpu_outcome load(struct cpu *cpu, const struct cpu_op *op)
{
    uint64_t *x = cpu->hart->x, value = 0;
    enum cpu_outcome outcome =
        cpu_transfer(cpu, ACCESS_LOAD, x[op->rs1] + op->immediate, cpu_access_bytes(op), &value);
    if (outcome == CPU_DONE)
        x[op->rd] =
            op->funct3 & FUNCT3_UNSIGNED ? value : cpu_extend(value, 8 * cpu_access_bytes(op));
    return outcome;
}

static enum cpu_outcome store(struct cpu *cpu, const struct cpu_op *op)
{
    uint64_t *x = cpu->hart->x, value = x[op->rs2];
    return cpu_transfer(cpu, ACCESS_STORE, x[op->rs1] + op->immediate, cpu_access_bytes(op),
                        &value);
}

// Both operands are sign-extended, which keeps their order as unsigned numbers too.
static uint64_t combine(enum cpu_atomic atomic, uint64_t old, uint64_t operand)
{
    switch (atomic) {
    case AMO_ADD:
        return old + operand;
    case AMO_XOR:
        return old ^ operand;
    case AMO_OR:
        return old | operand;
    case AMO_AND:
        return old & operand;
    case AMO_MIN:
        return (int64_t)old < (int64_t)operand ? old : operand;
    case AMO_MAX:
        return (int64_t)old < (int64_t)operand ? operand : old;
    case AMO_MINU:
        return MINIMUM(old, operand);
    case AMO_MAXU:
        return MAXIMUM(old, operand);
    default:
        return operand;
    }
}

static enum cpu_outcome do_atomic(struct cpu *cpu, const struct cpu_op *op)
{
    struct cpu_hart *hart = cpu->hart;
    enum cpu_atomic atomic = cpu_atomic_of(op->bits);
    enum access access = atomic == LOAD_RESERVED ? ACCESS_LOAD : ACCESS_STORE;
    uint64_t address = hart->x[op->rs1], result = 0;
    unsigned bytes = cpu_access_bytes(op);
    if (address & (bytes - 1))
        return cpu_raise(cpu, access == ACCESS_LOAD ? CPU_LOAD_MISALIGNED : CPU_STORE_MISALIGNED,
                         address, MMU_OK);
    struct cpu_place place;
    enum cpu_outcome outcome = cpu_locate(cpu, CPU_ATOMIC, access, address, bytes, &place);
    if (outcome != CPU_DONE)
        return outcome;

    uint64_t physical = place.frame->physical + place.offset;
    uint64_t operand = cpu_extend(hart->x[op->rs2], 8 * bytes);
    memcpy(&result, place.frame->bytes + place.offset, bytes);
    result = cpu_extend(result, 8 * bytes);
    if (atomic == LOAD_RESERVED) {
        hart->reserved = true;
        hart->reservation = physical;
    } else if (atomic == STORE_CONDITIONAL) {
        result = !hart->reserved || hart->reservation != physical;
        hart->reserved = false;
        if (result == 0)
            cpu_write_frame(cpu, place.frame, place.offset, bytes, operand);
    } else {
        cpu_write_frame(cpu, place.frame, place.offset, bytes, combine(atomic, result, operand));
    }
    hart->x[op->rd] = result;
    return CPU_DONE;
}

OP_CAREFUL(careful_load, load)
OP_CAREFUL(careful_store, store)
OP_CAREFUL(careful_atomic, do_atomic)

// A misaligned address keeps some low bits, and so matches no page.
static inline bool is_direct(const struct cpu_slot *slot, enum cpu_use use, uint64_t address,
                             unsigned bytes)
{
    return OP_LIKELY(slot->page == (address & ~(FRAME_SIZE - bytes))) &&
           OP_LIKELY(slot->frame->direct[use] >> cpu_line(address) & 1);
}

// Begins a handler: finds `bytes` for an access of this type, or leaves the op to `careful`.
#define REACH(slots, use, type, careful)                                                           \
    uint64_t address = x[op->rs1] + op->immediate;                                                 \
    const struct cpu_slot *slot = &view->slots[cpu_slot_index(address)];                           \
    if (!is_direct(slot, use, address, sizeof(type)))                                              \
        OP_GO(careful, op);                                                                        \
    void *bytes = (void *)(address + slot->addend)

#define LOAD(name, type)                                                                           \
    static void name(OP_PARAMETERS)                                                                \
    {                                                                                              \
        REACH(loads, CPU_LOAD, type, careful_load);                                                \
        type value;                                                                                \
        memcpy(&value, bytes, sizeof value);                                                       \
        x[op->rd] = (uint64_t)value;                                                               \
        OP_NEXT;                                                                                   \
    }

#define STORE(name, type)                                                                          \
    static void name(OP_PARAMETERS)                                                                \
    {                                                                                              \
        REACH(stores, CPU_STORE, type, careful_store);                                             \
        memcpy(bytes, &x[op->rs2], sizeof(type));                                                  \
        OP_NEXT;                                                                                   \
    }

#define AMO(name, type)                                                                            \
    static void name(OP_PARAMETERS)                                                                \
    {                                                                                              \
        REACH(stores, CPU_ATOMIC, type, careful_atomic);                                           \
        type old;                                                                                  \
        memcpy(&old, bytes, sizeof old);                                                           \
        type value = (type)combine(cpu_atomic_of(op->bits), old, (type)x[op->rs2]);                \
        memcpy(bytes, &value, sizeof value);                                                       \
        x[op->rd] = (uint64_t)old;                                                                 \
        OP_NEXT;                                                                                   \
    }

LOAD(lb, int8_t)
LOAD(lh, int16_t)
LOAD(lw, int32_t)
LOAD(ld, int64_t)
LOAD(lbu, uint8_t)
LOAD(lhu, uint16_t)
LOAD(lwu, uint32_t)
STORE(sb, uint8_t)
STORE(sh, uint16_t)
STORE(sw, uint32_t)
STORE(sd, uint64_t)
AMO(amo_word, int32_t)
AMO(amo_doubleword, int64_t)

static cpu_handler *atomic_handler(uint32_t bits, unsigned funct3)
{
    enum cpu_atomic atomic = cpu_atomic_of(bits);
    if (funct3 != FUNCT3_WORD && funct3 != FUNCT3_DOUBLEWORD)
        return NULL;
    if (atomic == LOAD_RESERVED)
        return cpu_field(bits, 24, 20) == 0 ? careful_atomic : NULL;
    if (atomic == STORE_CONDITIONAL)
        return careful_atomic;
    if (atomic != AMO_SWAP && atomic % 4 != 0)
        return NULL;
    return funct3 == FUNCT3_WORD ? amo_word : amo_doubleword;
}

cpu_handler *cpu_memory_handler(const struct cpu *cpu, uint32_t bits)
{
    static cpu_handler *const loads[8] = {lb, lh, lw, ld, lbu, lhu, lwu};
    static cpu_handler *const stores[8] = {sb, sh, sw, sd};
    unsigned funct3 = cpu_field(bits, 14, 12), opcode = bits & OPCODE_MASK;
    if (cpu->options.xlen == 32 &&
        (funct3 == FUNCT3_DOUBLEWORD || funct3 == (FUNCT3_WORD | FUNCT3_UNSIGNED)))
        return NULL;
    if (opcode == OPCODE_AMO)
        return atomic_handler(bits, funct3);
    return opcode == OPCODE_LOAD ? loads[funct3] : stores[funct3];
}
