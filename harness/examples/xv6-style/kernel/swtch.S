# swtch(from, to) parks the running thread in one struct context and resumes the other. It is called
# as a function, so only the registers that a function must keep are in a context.
.macro each_kept_register operation, context
        \operation ra, 0(\context)
        \operation sp, 8(\context)
        .irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
        \operation s\number, (\number + 2) * 8(\context)
        .endr
.endm

        .globl swtch
swtch:
        each_kept_register sd, a0
        each_kept_register ld, a1
        ret
