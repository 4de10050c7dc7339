# One hart can interrupt another only in machine mode. This passes the interrupt on to supervisor
# mode. mscratch holds the address of the hart's doorbell.
#define SUPERVISOR_SOFTWARE 2

        .globl doorbell
        .balign 4
doorbell:
        csrrw t0, mscratch, t0
        sw zero, (t0)
        fence
        csrsi mip, SUPERVISOR_SOFTWARE
        csrrw t0, mscratch, t0
        mret
