// Segments of several pages that end in the middle of one, and a thread-local variable, whose
// header a loader must ignore. It never ends, and calls no kernel.

enum {
    CONSTANT_BYTES = 5000,
    DATA_BYTES = 9000,
    BSS_BYTES = 30000,
};

static const char constants[CONSTANT_BYTES] = {[0 ... CONSTANT_BYTES - 1] = 'c'};
static volatile char data[DATA_BYTES] = {[0 ... DATA_BYTES - 1] = 'd'};
static volatile char bss[BSS_BYTES];
_Thread_local int per_thread = 1;

_Noreturn void _start(void);

_Noreturn void _start(void)
{
    for (unsigned i = 0;; i++)
        bss[i % BSS_BYTES] = (char)(constants[i % CONSTANT_BYTES] + data[i % DATA_BYTES]);
}
