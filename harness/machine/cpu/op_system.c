// Fences, CSR instructions, and the instructions that trap, return and wait.
#include "machine/cpu/op.h"

enum {
    ECALL = 0x00000073,
    EBREAK = 0x00100073,
    SRET = 0x10200073,
    MRET = 0x30200073,
    WFI = 0x10500073,
    SFENCE_VMA = 0x12000073,
    SFENCE_OPERANDS = 0x01ff8000,
};

// Whether the hart may use an instruction of S mode that this field of mstatus can take away.
static bool may_supervise(const struct cpu_hart *hart, uint64_t trap_field)
{
    return hart->privilege == CPU_MACHINE ||
           (hart->privilege == CPU_SUPERVISOR && !(hart->mstatus & trap_field));
}

static enum cpu_outcome do_ecall(struct cpu *cpu, const struct cpu_op *op)
{
    (void)op;
    return cpu_raise(cpu, CPU_USER_ECALL + cpu->hart->privilege, 0, MMU_OK);
}

static enum cpu_outcome do_ebreak(struct cpu *cpu, const struct cpu_op *op)
{
    (void)op;
    return cpu_raise(cpu, CPU_EBREAK, 0, MMU_OK);
}

static enum cpu_outcome do_sret(struct cpu *cpu, const struct cpu_op *op)
{
    if (!may_supervise(cpu->hart, CPU_STATUS_TSR))
        return cpu_illegal(cpu, op);
    cpu_return_from(cpu, CPU_SUPERVISOR);
    return CPU_DONE;
}

static enum cpu_outcome do_mret(struct cpu *cpu, const struct cpu_op *op)
{
    if (cpu->hart->privilege != CPU_MACHINE)
        return cpu_illegal(cpu, op);
    if (cpu->owner.unguarded && !cpu->hart->pmp.enforced &&
        (cpu->hart->mstatus & CPU_STATUS_MPP) != CPU_STATUS_MPP)
        cpu->owner.unguarded(cpu->owner.context, cpu->hart_index);
    cpu_return_from(cpu, CPU_MACHINE);
    return CPU_DONE;
}

static enum cpu_outcome do_wfi(struct cpu *cpu, const struct cpu_op *op)
{
    if (!may_supervise(cpu->hart, CPU_STATUS_TW))
        return cpu_illegal(cpu, op);
    cpu->hart->waiting = cpu->disturbed = true;
    return CPU_DONE;
}

// The caches are coherent, so sfence.vma and fence.i are only reported to the owner.
static enum cpu_outcome do_sfence_vma(struct cpu *cpu, const struct cpu_op *op)
{
    const struct cpu_hart *hart = cpu->hart;
    if (!may_supervise(hart, CPU_STATUS_TVM))
        return cpu_illegal(cpu, op);
    if (!cpu->owner.fenced)
        return CPU_DONE;
    const struct cpu_fence fence = {
        .has_address = op->rs1 != 0,
        .has_asid = op->rs2 != 0,
        .address = cpu_unsigned(cpu, hart->x[op->rs1]),
        .asid = hart->x[op->rs2] & ((1U << cpu->options.asid_bits) - 1),
    };
    cpu->owner.fenced(cpu->owner.context, cpu->hart_index, &fence);
    return CPU_DONE;
}

static enum cpu_outcome do_fence_i(struct cpu *cpu, const struct cpu_op *op)
{
    (void)op;
    if (cpu->owner.fenced_code)
        cpu->owner.fenced_code(cpu->owner.context, cpu->hart_index);
    return CPU_DONE;
}

struct change {
    uint64_t clear, set;
};

static inline struct change change_of(const struct cpu_op *op, const uint64_t *x)
{
    uint64_t operand = op->funct3 & CSR_IMMEDIATE ? op->rs1 : x[op->rs1];
    switch (op->funct3 & CSR_ACTION) {
    case CSR_WRITE:
        return (struct change){UINT64_MAX, operand};
    case CSR_SET:
        return (struct change){0, operand};
    default:
        return (struct change){operand, 0};
    }
}

static enum cpu_outcome do_csr(struct cpu *cpu, const struct cpu_op *op)
{
    struct change change = change_of(op, cpu->hart->x);
    uint64_t old;
    if (!cpu_csr(cpu, cpu_field(op->bits, 31, 20), cpu_writes_csr(op), change.clear, change.set,
                 &old))
        return cpu_illegal(cpu, op);
    cpu->hart->x[op->rd] = cpu_signed(cpu, old);
    return CPU_DONE;
}

OP_CAREFUL(illegal, cpu_illegal)
OP_CAREFUL(ecall, do_ecall)
OP_CAREFUL(ebreak, do_ebreak)
OP_CAREFUL(sret, do_sret)
OP_CAREFUL(mret, do_mret)
OP_CAREFUL(wfi, do_wfi)
OP_CAREFUL(sfence_vma, do_sfence_vma)
OP_CAREFUL(fence_i, do_fence_i)
OP_CAREFUL(csr, do_csr)

void cpu_op_illegal(OP_PARAMETERS)
{
    OP_GO(illegal, op);
}

// Harts take turns, so each already sees all that the others did.
static void fence(OP_PARAMETERS)
{
    OP_NEXT;
}

// Kernels switch interrupts off and on around every lock, so that has a short way unless one may be
// pending. The time here is behind, but a slice ends where the timer comes due.
static void csr_sstatus(OP_PARAMETERS)
{
    struct cpu_hart *hart = cpu->hart;
    struct change change = change_of(op, x);
    uint64_t old = cpu_signed(cpu, cpu_sstatus(cpu));
    uint64_t flipped = old ^ ((old & ~change.clear) | change.set);
    if (hart->privilege == CPU_USER || flipped & ~(uint64_t)CPU_STATUS_SIE ||
        (flipped & ~old && cpu_pending(cpu, hart) & hart->mie))
        OP_GO(csr, op);
    hart->mstatus ^= flipped;
    x[op->rd] = old;
    OP_NEXT;
}

cpu_handler *cpu_system_handler(uint32_t bits)
{
    unsigned funct3 = cpu_field(bits, 14, 12);
    if ((bits & OPCODE_MASK) == OPCODE_MISC_MEM)
        return funct3 == FUNCT3_FENCE ? fence : funct3 == FUNCT3_FENCE_I ? fence_i : NULL;
    if (funct3 & CSR_ACTION)
        return cpu_field(bits, 31, 20) == CPU_CSR_SSTATUS ? csr_sstatus : csr;
    switch (bits) {
    case ECALL:
        return ecall;
    case EBREAK:
        return ebreak;
    case SRET:
        return sret;
    case MRET:
        return mret;
    case WFI:
        return wfi;
    default:
        return (bits & ~SFENCE_OPERANDS) == SFENCE_VMA ? sfence_vma : NULL;
    }
}
