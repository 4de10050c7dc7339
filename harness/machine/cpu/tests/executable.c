// When code is compiled, and the memory that holds it.
#include "base/tests/suite.h"
#include "machine/cpu/state.h"
#include "machine/cpu/tests/rig.h"

#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum {
    LAPS = 1000
};

static struct rig *create(unsigned compile_at)
{
#ifndef __x86_64__
    suite_skip("code is compiled only for x86-64");
#endif
    return rig_create((struct cpu_options){.compile_at = compile_at});
}

static void write_loop(struct rig *rig, uint64_t physical, int32_t step)
{
    RIG_CODE(rig, physical, ADDI(A0, A0, step), jal(ZERO, -4));
}

static uint64_t run_loop(struct rig *rig, uint64_t physical, uint64_t laps)
{
    rig->hart->pc = physical;
    rig->hart->x[A0] = 0;
    cpu_run(rig->cpu, 0, 2 * laps);
    return rig->hart->x[A0];
}

static unsigned count_mappings(const char *rights)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    ck_assert_ptr_nonnull(maps);
    unsigned count = 0;
    for (char line[512]; fgets(line, sizeof line, maps);)
        count += strstr(line, "vmfuzz-code") && strstr(line, rights);
    fclose(maps);
    return count;
}

START_TEST(only_hot_code_is_compiled_and_none_is_mapped_for_writing)
{
    struct rig *rig = create(LAPS);
    write_loop(rig, CODE, 1);
    ck_assert_uint_eq(run_loop(rig, CODE, LAPS - 1), LAPS - 1);
    ck_assert_uint_eq(count_mappings(""), 0);
    ck_assert_uint_eq(run_loop(rig, CODE, LAPS), LAPS);
    ck_assert_uint_eq(count_mappings(""), 1);
    ck_assert_uint_eq(count_mappings(" r-x"), 1);
    rig_destroy(rig);
    ck_assert_uint_eq(count_mappings(""), 0);
}
END_TEST

START_TEST(a_child_and_its_parent_each_add_their_own_code)
{
    struct rig *rig = create(1);
    write_loop(rig, CODE, 1);
    write_loop(rig, DATA, 2);
    write_loop(rig, OTHER_DATA, 3);
    run_loop(rig, CODE, LAPS);
    int status, signal[2];
    ck_assert_int_eq(pipe(signal), 0);
    pid_t child = fork();
    if (child == 0) {
        bool good = read(signal[0], &status, 1) == 1 && run_loop(rig, CODE, LAPS) == LAPS &&
                    run_loop(rig, OTHER_DATA, LAPS) == 3 * LAPS;
        _exit(!good);
    }
    run_loop(rig, DATA, LAPS);
    ck_assert_int_eq(write(signal[1], "", 1), 1);
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
    ck_assert_uint_eq(run_loop(rig, DATA, LAPS), 2 * LAPS);
    rig_destroy(rig);
}
END_TEST

START_TEST(the_interpreter_goes_on_where_the_host_refuses)
{
    static const int resources[] = {RLIMIT_NOFILE, RLIMIT_FSIZE};
    for (size_t i = 0; i < COUNT_OF(resources); i++) {
        struct rig *rig = create(LAPS);
        struct rlimit usual;
        write_loop(rig, CODE, 1);
        run_loop(rig, CODE, 1);
        getrlimit(resources[i], &usual);
        setrlimit(resources[i], &(struct rlimit){0, usual.rlim_max});
        uint64_t result = run_loop(rig, CODE, 2 * LAPS);
        setrlimit(resources[i], &usual);
        ck_assert_uint_eq(result, 2 * LAPS);
        ck_assert(rig->cpu->compiled.is_refused);
        rig_destroy(rig);
    }
}
END_TEST

START_TEST(output_to_a_closed_stream_does_not_land_in_the_code)
{
    struct rig *rig = create(1);
    write_loop(rig, CODE, 1);
    close(STDIN_FILENO);
    run_loop(rig, CODE, LAPS);
    ck_assert_uint_eq(count_mappings(""), 1);
    ck_assert_int_eq(write(STDIN_FILENO, "", 1), -1);
    rig_destroy(rig);
}
END_TEST

START_TEST(when_the_memory_is_full_all_starts_afresh)
{
    static const uint8_t filler[EXECUTABLE_CHUNK_BYTES / 2];
    struct rig *rig = create(1);
    write_loop(rig, CODE, 1);
    write_loop(rig, DATA, 2);
    run_loop(rig, CODE, LAPS);
    while (executable_add(&rig->cpu->compiled, filler, sizeof filler))
        ;
    ck_assert_uint_eq(count_mappings(""), EXECUTABLE_CHUNKS);
    ck_assert_uint_eq(run_loop(rig, DATA, LAPS), 2 * LAPS);
    ck_assert_uint_eq(run_loop(rig, CODE, LAPS), LAPS);
    ck_assert_uint_eq(count_mappings(""), 1);
    rig_destroy(rig);
}
END_TEST

TEST_MAIN("cpu-executable", only_hot_code_is_compiled_and_none_is_mapped_for_writing,
          a_child_and_its_parent_each_add_their_own_code,
          the_interpreter_goes_on_where_the_host_refuses,
          output_to_a_closed_stream_does_not_land_in_the_code,
          when_the_memory_is_full_all_starts_afresh)
