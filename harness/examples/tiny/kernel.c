// One process at a time. Its table also maps the kernel, and all free RAM with large pages.
#include "calls.h"

typedef unsigned long word;

#define CSR_WRITE(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value) : "memory")
#define CSR_READ(name, into) __asm__ volatile("csrr %0, " #name : "=r"(into))

#define FREE_START 0x80800000UL
#define FREE_END 0x81000000UL

enum {
    PAGE = 4096,
    LEVELS = sizeof(word) == 4 ? 2 : 3,
    INDEX_BITS = sizeof(word) == 4 ? 10 : 9,
    USER_CODE = 0x10000,
    USER_STACK = 0x20000,
    USER_CALL = 8, // in scause
};

enum {
    VALID = 1,
    READ = 2,
    WRITE = 4,
    EXECUTE = 8,
    USER = 16,
    USED = 64 | 128, // A and D
};

enum sbi_call {
    SBI_PUT = 1,
    SBI_GET = 2,
    SBI_SHUTDOWN = 8,
};

extern char kernel_start[], data_start[], shell_start[], kernel_end[], trap_entry[];
_Noreturn void kernel_main(void);
long trap(long argument, enum call number);

static word next_free = FREE_START;
static int processes;

static long sbi(enum sbi_call number, long argument)
{
    register long a0 __asm__("a0") = argument, a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a7) : "a1", "memory");
    return a0;
}

static _Noreturn void halt(const char *reason)
{
    while (*reason)
        sbi(SBI_PUT, *reason++);
    for (;;)
        sbi(SBI_SHUTDOWN, 0);
}

// No frame is used twice, so each still holds zeroes.
static void *take_frame(void)
{
    if (next_free == FREE_END)
        halt("no memory is left\n");
    return (void *)((next_free += PAGE) - PAGE);
}

// Level 0 is for a page of the smallest size.
static void map(word *table, word address, word frame, int level, word rights)
{
    for (int above = LEVELS - 1;; above--) {
        word *entry = &table[address / PAGE >> above * INDEX_BITS & ((1 << INDEX_BITS) - 1)];
        if (above == level) {
            *entry = frame >> 2 | rights | USED | VALID;
            return;
        }
        if (!*entry)
            *entry = (word)take_frame() >> 2 | VALID;
        table = (word *)(*entry >> 10 << 12);
    }
}

static word *make_table(void)
{
    word *root = take_frame();
    for (word page = (word)kernel_start; page < (word)kernel_end; page += PAGE)
        map(root, page, page, 0, page < (word)data_start ? READ | EXECUTE : READ | WRITE);
    for (word large = FREE_START; large < FREE_END; large += PAGE << INDEX_BITS)
        map(root, large, large, 1, READ | WRITE);
    return root;
}

static _Noreturn void start_process(void)
{
    word *root = make_table();
    volatile char *code = take_frame();
    for (int i = 0; i < PAGE; i++)
        code[i] = shell_start[i];
    map(root, USER_CODE, (word)code, 0, READ | EXECUTE | USER);
    map(root, USER_STACK - PAGE, (word)take_frame(), 0, READ | WRITE | USER);
    processes++;

    word mode = 1UL << (8 * sizeof(word) - 1);
    __asm__ volatile("sfence.vma" : : : "memory");
    CSR_WRITE(satp, mode | (word)root / PAGE);
    __asm__ volatile("sfence.vma; fence.i" : : : "memory");
    CSR_WRITE(sstatus, 0);
    CSR_WRITE(sepc, USER_CODE);
    __asm__ volatile("mv sp, %0; sret" : : "r"(USER_STACK));
    __builtin_unreachable();
}

long trap(long argument, enum call number)
{
    word cause, pc;
    CSR_READ(scause, cause);
    CSR_READ(sepc, pc);
    CSR_WRITE(sepc, pc + 4);
    if (cause != USER_CALL)
        halt("a fault\n");
    if (number == CALL_PUT || number == CALL_GET)
        return sbi(number == CALL_PUT ? SBI_PUT : SBI_GET, argument);
    if (number == CALL_AGAIN)
        start_process();
    halt(processes > 1 ? "goodbye to all\n" : "goodbye\n");
}

void kernel_main(void)
{
    CSR_WRITE(stvec, trap_entry);
    start_process();
}
