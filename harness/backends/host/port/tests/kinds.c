// Ports of kernels that are unlike the example: in C++, with a heap, with limits, or slow.
#include "backends/host/port/tests/ports.h"

static const char *replay(int status, const char *steps)
{
    char *trace = text_format("vmfuzz-trace 1\n%s", steps);
    drive_write("a.trace", trace);
    free(trace);
    return RUN(status, "replay", "--kernel", "port", "a.trace")->output.bytes;
}

START_TEST(a_port_in_cplusplus_with_limits_is_clean)
{
    drive_begin();
    struct command_run *run = FUZZ(0, "2000", "--kernel", CLASSES);
    assert_succeeded(run, "sbrk load store exit uvmalloc uvmfree ");
    ASSERT_HAS(run->output.bytes, "changes to a space that has run");
}

START_TEST(a_summary_has_the_words_of_the_port_and_a_finding_keeps_its_ram)
{
    drive_begin();
    copy_port(EXAMPLE);
    replace("port/kernel/space.c", "memset((void *)frame, 0, PAGE_SIZE);", "");
    const char *output = RUN(1, "fuzz", "--kernel", "port", "--jobs", "1", "--seed", "1", "--cases",
                             "300", "--ram", "4M", "--verbose")
                             ->output.bytes;
    ASSERT_HAS(output, "\nmap (mappages) ");
    ASSERT_LACKS(output, "uvmdealloc");
    ASSERT_HAS(drive_read("vmfuzz-out/findings/contents-not-zeroed-map_zeroed.trace"),
               "option ram 4M");
}

// Each of the settings is needed, and a bug still shows with all of them.
START_TEST(a_limit_that_is_not_stated_is_a_finding)
{
    drive_begin();
    copy_port(CLASSES);
    replace("port/port.cpp", ".space_limit = 3,", "");
    replace("port/port.cpp", ".maps_before_running = 1,", "");
    ASSERT_HAS(replay(1, "t0 uvmcreate\nt1 uvmcreate\nt2 uvmcreate\n"),
               "panicked: \"Space: no room for space 4\"");
    ASSERT_HAS(replay(1, "p0 load DATA\np0 sbrk 1\n"), "panicked: \"the space 0x803");

    copy_port(CLASSES);
    replace("port/port.cpp", ".growth_not_zeroed = 1,", "");
    ASSERT_HAS(replay(1, "p0 sbrk 1\n"), "contents/");

    copy_port(CLASSES);
    replace("port/kernel.cpp", "release(root, 2);", "");
    ASSERT_HAS(replay(1, "p0 exit\n"), "frames/leak");
}

START_TEST(lazy_growth_need_not_zero_either)
{
    drive_begin();
    copy_port(UNUSUAL);
    replace("port/kernel.c", "return memset((void *)(RAM + (word)first * PAGE), 0, count * PAGE);",
            "return (void *)(RAM + (word)first * PAGE);");
    replace("port/kernel.c", "static void put_frames(",
            "static void *clean_frames(unsigned count) {\n"
            "    void *block = get_frames(count);\n"
            "    return block ? memset(block, 0, count * PAGE) : 0;\n"
            "}\n"
            "static void put_frames(");
    replace("port/kernel.c", "table = get_frames(", "table = clean_frames(");
    replace("port/kernel.c", "kernel_root = get_frames(", "kernel_root = clean_frames(");
    replace("port/kernel.c", "space = get_frames(", "space = clean_frames(");
    replace("port/kernel.c", "->root = get_frames(", "->root = clean_frames(");
    ASSERT_HAS(replay(1, "p0 load STACK\n"), "contents/not-zeroed");
    replace("port/port.c", ".boot = boot,", ".boot = boot, .growth_not_zeroed = 1,");
    assert_succeeded(FUZZ(0, "500", "--kernel", "port"), "sbrk load copyout ");
}

// The minimal port's `map` gets this statement, for every page past those of the first process.
static const char *replay_with(int status, const char *statement)
{
    char *code =
        text_format("    void *malloc(uint32_t), *realloc(void *, uint32_t), free(void *);\n"
                    "    int from_cplusplus(void);\n"
                    "    if (address >= 0x4000) { %s }\n"
                    "    map_page(",
                    statement);
    copy_port(MINIMAL);
    drive_write("port/compile_flags.txt", "-std=gnu11\n");
    drive_write("port/other.cpp", "static int *number = new int(7);\n"
                                  "extern \"C\" int from_cplusplus() { return *number; }\n");
    replace("port/port.c", "    map_page(", code);
    free(code);
    return replay(status, "p0 sbrk 1\n");
}

START_TEST(a_kernel_has_a_heap_and_a_panic_has_a_format)
{
    drive_begin();
    ASSERT_HAS(replay_with(1, "char *word = malloc(3); word[0] = 'o', word[1] = 'k', word[2] = 0;"
                              "vmfuzz_panic(\"%s %.1s %d %#lx %5u%% %c %f\", realloc(word, 999), "
                              "\"ab\", -from_cplusplus(), address, 3, 'z', 0.5);"),
               "\"ok a -7 0x4000 3% z %f\"");
    ASSERT_HAS(replay_with(1, "void (*stop)(const char *) = vmfuzz_panic; (void)stop;"
                              "vmfuzz_panic(\"100%s\");"),
               "\"100%s\"");
    ASSERT_HAS(replay_with(1, "void *object = malloc(8); free(object); free(object);"),
               "freed twice");
}

static const json_t *fuzz_slow_port(const char *reason)
{
    struct command_run *run = FUZZ(0, "400", "--kernel", "port");
    ASSERT_HAS(run->output.bytes, reason);
    return drive_json(run);
}

// A case that is cut short says nothing of the kernel.
static void assert_most_cases_finish(const json_t *summary)
{
    json_int_t cut_short = 0;
    const char *reason;
    json_t *count;
    json_object_foreach(json_object_get(summary, "abandoned"), reason, count)
        cut_short += json_integer_value(count);
    ck_assert_int_lt(cut_short, field_integer(summary, "cases") / 4);
}

START_TEST(a_slow_kernel_is_told_why_and_most_of_its_cases_finish)
{
    drive_begin();
    ASSERT_LACKS(FUZZ(0, "1", "--kernel", EXAMPLE)->output.bytes, "slow to fuzz");

    copy_port(EXAMPLE);
    replace("port/kernel/frames.c", "pool.end = end;",
            "pool.end = pool.untouched = end; memset(pool.counts, 0, bytes);");
    replace("port/kernel/frames.c", "    if (frame)\n        *count_of",
            "    for (uint64_t at = pool.start; !frame && at < pool.end; at += PAGE_SIZE)\n"
            "        frame = pool.counts[(at - pool.start) / PAGE_SIZE] ? 0 : at;\n"
            "    if (frame)\n        *count_of");
    replace("port/kernel/frames.c", "--*count_of(frame) == 0", "--*count_of(frame) == 0 && false");
    assert_most_cases_finish(fuzz_slow_port("its allocator searches"));

    copy_port(EXAMPLE);
    replace("port/kernel/space.c", "uint64_t space_clone(uint64_t root)\n{",
            "static int note_top(uint64_t slot, uint64_t address, uint64_t top) {\n"
            "    *(uint64_t *)top = address;\n"
            "    return 0;\n"
            "}\n"
            "uint64_t space_clone(uint64_t root) {\n"
            "    uint64_t top = 0;\n"
            "    table_visit(root, note_top, (uint64_t)&top);\n"
            "    for (uint64_t page = 0; page < top; page += PAGE_SIZE)\n"
            "        table_slot(root, page, false);");
    assert_most_cases_finish(fuzz_slow_port("goes through every page below the highest"));

    copy_port(MINIMAL);
    replace("port/port.c", "const struct vmfuzz_port vmfuzz_port = {",
            "static int create(struct vmfuzz_space *space) {\n"
            "    space->root = allocate_frame();\n"
            "    for (char *frame = heap_start; frame < heap_end; frame += 4096)\n"
            "        map_page((uint32_t *)space->root, (uintptr_t)frame, frame, 6);\n"
            "    return 0;\n"
            "}\n"
            "const struct vmfuzz_port vmfuzz_port = {.create = create,");
    assert_most_cases_finish(fuzz_slow_port("create maps thousands of pages"));
}

TEST_MAIN("port-kinds", a_port_in_cplusplus_with_limits_is_clean,
          a_summary_has_the_words_of_the_port_and_a_finding_keeps_its_ram,
          a_limit_that_is_not_stated_is_a_finding, lazy_growth_need_not_zero_either,
          a_kernel_has_a_heap_and_a_panic_has_a_format,
          a_slow_kernel_is_told_why_and_most_of_its_cases_finish)
