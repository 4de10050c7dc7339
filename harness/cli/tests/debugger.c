// vmfuzz replay --gdb, with a real GDB.
#include "tests/drive.h"

#include "base/process.h"

#include <string.h>

#define MARK "what follows is from GDB"

// Returns what GDB answers to the commands.
static const char *debug(const char *gdb, const char *backend, const char *kernel,
                         const char *commands)
{
    char *program = process_find(gdb);
    if (!program)
        suite_skip("replay --gdb, which needs gdb and gdb-multiarch");
    free(program);
    char *script = text_format("echo " MARK "\\n\n%s\nquit\n", commands);
    drive_write("commands", script);
    free(script);
    const char *output =
        drive_expect(drive_start(WORDS("sh", "-c", "exec \"$@\" <commands 2>&1", "sh", VMFUZZ,
                                       "replay", "--gdb", backend, "--kernel", kernel, "a.trace")),
                     0)
            ->output.bytes;
    ASSERT_HAS(output, "FINDING ");
    ASSERT_HAS(output, MARK);
    return strstr(output, MARK);
}

static void stops_at_the_store(const char *gdb, const char *backend)
{
    drive_begin();
    drive_write("a.trace", SEEDED_TRACE);
    const char *answers = debug(gdb, backend, BUGGY_KERNEL, "frame\nbt");
    ASSERT_HAS(answers, "copyout (");
    ASSERT_HAS(answers, "access.c:");
    ASSERT_HAS(answers, "memcpy("); // the source line
}

START_TEST(it_stops_at_the_guilty_store_on_the_host)
{
    stops_at_the_store("gdb", "--backend=host");
}
END_TEST

START_TEST(it_stops_at_the_guilty_store_on_the_image)
{
    stops_at_the_store("gdb-multiarch", IMAGE);
}
END_TEST

START_TEST(it_stops_at_a_panic)
{
    drive_begin();
    drive_copy_core("kernel");
    drive_edit("kernel/space.c", "space_sbrk", "if (change == 0x5000) hw_panic(\"five pages\");");
    drive_write("a.trace", "vmfuzz-trace 1\np0 sbrk 0x1000\np0 sbrk 0x5000\n");
    const char *answers = debug("gdb", "--backend=host", "kernel", "frame");
    ASSERT_HAS(answers, "space_sbrk (");
    ASSERT_HAS(answers, "five pages");
}
END_TEST

START_TEST(a_trace_that_passes_has_nowhere_to_stop)
{
    drive_begin();
    ASSERT_HAS(RUN(0, "replay", "--gdb", ROUND)->errors.bytes, "nowhere to stop");
    ASSERT_HAS(RUN(2, "replay", "--gdb", ROUND, ROUND)->errors.bytes, "one trace");
}
END_TEST

TEST_MAIN("debugger", it_stops_at_the_guilty_store_on_the_host,
          it_stops_at_the_guilty_store_on_the_image, it_stops_at_a_panic,
          a_trace_that_passes_has_nowhere_to_stop)
