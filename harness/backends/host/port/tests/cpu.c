// Ports that are compiled for RISC-V, and run on the emulated CPU.
#include "backends/host/port/tests/ports.h"

#define ON_CPU "runs on one hart of the emulated CPU"

static struct command_run *fuzz(int status, const char *backend)
{
    return RUN(status, "fuzz", "--kernel", "port", backend, "--jobs", "1", "--seed", "1", "--cases",
               "400", "--json");
}

static const char *replay(int status, const char *steps)
{
    char *trace = text_format("vmfuzz-trace 1\n%s", steps);
    drive_write("a.trace", trace);
    free(trace);
    return RUN(status, "replay", "--kernel", "port", AUTO, "a.trace")->output.bytes;
}

START_TEST(the_same_ports_are_clean_there)
{
    static const char *const ports[] = {EXAMPLE, CLASSES, MINIMAL};
    drive_begin();
    for (size_t i = 0; i < COUNT_OF(ports); i++) {
        copy_port(ports[i]);
        struct command_run *run = fuzz(0, IMAGE);
        ASSERT_HAS(run->output.bytes, ON_CPU);
        assert_succeeded(run, "sbrk load store ");
    }
}

START_TEST(a_bug_is_found_there_with_its_line)
{
    drive_begin();
    copy_port(EXAMPLE);
    replace("port/kernel/space.c", "memset((void *)frame, 0, PAGE_SIZE);", "");
    const char *output = fuzz(1, IMAGE)->output.bytes;
    ASSERT_HAS(output, "contents/not-zeroed");
    ASSERT_HAS(output, "map_zeroed");
    ASSERT_HAS(output, "kernel/space.c");
}

START_TEST(what_the_host_cannot_run_goes_there_by_itself)
{
    static const char *const creations[] = {
        "static int made; volatile uint32_t narrow = (uintptr_t)&made; ++*(int "
        "*)(uintptr_t)narrow;",
        "static _Alignas(4096) uint32_t shared[1024]; root[768] = entry_for(shared, 0);",
        "static int lock; int old;\n"
        "__asm__ volatile(\"amoswap.w %0, %2, (%1)\" : \"=r\"(old) : \"r\"(&lock), \"r\"(0));",
        "uint32_t same(uint32_t); root = (uint32_t *)(uintptr_t)same((uintptr_t)root);",
    };
    drive_begin();
    for (size_t i = 0; i < COUNT_OF(creations); i++) {
        char *code = text_format("static int create(struct vmfuzz_space *space)\n{\n"
                                 "uint32_t *root = take_page();\n%s\n"
                                 "space->root = (uintptr_t)root;\nreturn 0;\n}\n"
                                 "const struct vmfuzz_port vmfuzz_port = {\n.create = create,",
                                 creations[i]);
        copy_port(MINIMAL);
        drive_write("port/same.S", ".globl same\nsame: ret\n");
        replace("port/port.c", "const struct vmfuzz_port vmfuzz_port = {", code);
        free(code);
        struct command_run *run = fuzz(0, AUTO);
        ASSERT_HAS(run->output.bytes, "compiled for RV32");
        assert_succeeded(run, "sbrk load store ");
    }
}

START_TEST(a_kernel_may_reach_user_memory_by_its_address)
{
    drive_begin();
    copy_port(MINIMAL);
    replace("port/port.c", "const struct vmfuzz_port vmfuzz_port = {",
            "static void activate(struct vmfuzz_space *space)\n{\n"
            "__asm__ volatile(\"sfence.vma; csrw satp, %0; sfence.vma\"\n"
            "                 : : \"r\"(1U << 31 | space->root >> 12));\n}\n"
            "static int put(struct vmfuzz_space *space, unsigned long to, const void *from,\n"
            "               unsigned long size)\n{\n"
            "if (to + size < to || to + size > 0x80000000) return size != 0;\n"
            "__asm__ volatile(\"csrs sstatus, %0\" : : \"r\"(1 << 18) : \"memory\");\n"
            "for (unsigned long i = 0; i < size; i++)\n"
            "    ((volatile char *)to)[i] = ((const char *)from)[i];\n"
            "__asm__ volatile(\"csrc sstatus, %0\" : : \"r\"(1 << 18) : \"memory\");\n"
            "return 0;\n}\n"
            "const struct vmfuzz_port vmfuzz_port = {\n.activate = activate, .copy_out = put,");
    replace("port/port.c", "    return 0;\n}\n\nstatic void activate",
            "    __asm__ volatile(\"sfence.vma\");\n    return 0;\n}\n\nstatic void activate");
    replay(0, "p0 copyout DATA+5 2 0x41 => ok\np0 load DATA+6 => 0x41\n"
              "p0 copyout TEXT 1 0x41 => error\np0 copyout HEAP 1 0x41 => error\n");
    replace("port/port.c", "to)[i] =", "to)[i & 0xff] =");
    ASSERT_HAS(replay(1, "p0 copyout DATA 0x101 0x41\n"), "contents/wrong-bytes");
}

TEST_MAIN("port-cpu", the_same_ports_are_clean_there, a_bug_is_found_there_with_its_line,
          what_the_host_cannot_run_goes_there_by_itself,
          a_kernel_may_reach_user_memory_by_its_address)
