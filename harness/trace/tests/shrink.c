#include "trace/shrink.h"
#include "trace/command.h"
#include "trace/mutate.h"
#include "trace/tests/parsing.h"
#include "trace/tests/profiles.h"

typedef bool property(const struct trace *trace);

static enum shrink_answer test_property(void *context, const struct trace *candidate)
{
    static struct trace again;
    parse(&again, printed(candidate)); // every candidate must be a trace that can be saved
    return (*(property **)context)(&again) ? SHRINK_KEPT : SHRINK_LOST;
}

static void expect_shrunk(property *holds, const char *before, const char *after)
{
    struct trace trace = {0};
    parse(&trace, before);
    ck_assert(holds(&trace));
    shrink_trace(&trace, test_property, (void *)&holds);
    ck_assert_str_eq(printed(&trace), after);
    trace_free(&trace);
}

// Some process that a crowd of at least 200 came from stores to an odd address.
static bool parent_of_crowd_stores(const struct trace *trace)
{
    int parent = -1;
    bool alive[PROCESS_LIMIT] = {true};
    for (size_t i = 0; i < trace->steps.count; i++) {
        const struct step *step = &trace->steps.items[i];
        if (!alive[step->name])
            continue;
        alive[step->other] = true;
        if (step->operation == OP_FORK && step->repeat >= 200)
            parent = step->name;
        if (step->operation == OP_STORE && step->name == parent && step->operands[0].offset % 2)
            return true;
    }
    return false;
}

START_TEST(all_that_is_needless_goes)
{
    expect_shrunk(parent_of_crowd_stores,
                  HEADER "option mode sv48\np0 sbrk 0x5000\np0 fork p7\npressure 3\n"
                         "p7 fork p30 repeat=300 fail=4+ hart=2 => ok\np0 load 0\n"
                         "p7 store HEAP+0x3457 0x99 concurrent switch=4,8\np7 exit\n",
                  HEADER "p0 fork p1 repeat=200\np0 store DATA+1 0x41\n");
}
END_TEST

static bool forks_and_exits_256_times(const struct trace *trace)
{
    const struct step *steps = trace->steps.items;
    for (size_t i = 0; i < trace->steps.count; i++)
        for (size_t later = i + 1; later < trace_loop_end(trace, i); later++)
            if (steps[i].operation == OP_FORK && steps[later].operation == OP_EXIT &&
                steps[i].rounds >= 256)
                return true;
    return false;
}

START_TEST(a_loop_keeps_only_the_steps_and_rounds_that_it_needs)
{
    expect_shrunk(forks_and_exits_256_times,
                  HEADER "p0 load 0 rounds=9\np0 fork p1 rounds=999\np1 load 0 rounds=999\n"
                         "p0 exit rounds=999\n",
                  HEADER "p0 fork p1 rounds=256\np0 exit rounds=256\n");
}
END_TEST

static bool has_long_argument_in_sv32(const struct trace *trace)
{
    static struct command command;
    struct text error = {0};
    for (size_t i = 0; i < trace->steps.count; i++) {
        const char *text = trace_command(trace, &trace->steps.items[i]);
        if (text && command_build(&command, text, MODE_SV32, NULL, &error) &&
            command.arguments.length > 1000 && command.image.length < 100)
            return trace->options.mode == MODE_SV32;
    }
    return false;
}

START_TEST(images_and_arguments_lose_their_needless_parts)
{
    expect_shrunk(has_long_argument_in_sv32,
                  HEADER "option mode sv32\noption ram 2M\n"
                         "p0 exec elf,load=0:1:2:rx,entry=4,cut=77,note=0:0:0:r a b*3000 c\n",
                  HEADER "option mode sv32\np0 exec elf,cut=0 b*1000\n");
}
END_TEST

static bool switches_late(const struct trace *trace)
{
    const struct step *steps = trace->steps.items;
    for (unsigned i = 0; trace->steps.count == 2 && i < SWITCH_LIMIT; i++)
        if (steps[0].switches[i] == 9 && steps[1].concurrent && steps[0].name != steps[1].name)
            return true;
    return false;
}

START_TEST(only_the_switch_that_matters_stays)
{
    expect_shrunk(switches_late, HEADER "p0 exit switch=2,9,30\np1 exit concurrent switch=5\n",
                  HEADER "p0 exit switch=9\np1 exit concurrent\n");
}
END_TEST

// Each earlier step moves the point that matters on by five.
static bool switches_at_moving_point(const struct trace *trace)
{
    size_t count = trace->steps.count;
    const struct step *last = trace->steps.items + count - (count > 0);
    return count >= 4 && last->concurrent && last[-1].switches[0] == 5 * count;
}

START_TEST(a_switch_follows_the_point_that_matters)
{
    expect_shrunk(switches_at_moving_point,
                  HEADER
                  "drain\ndrain\ndrain\ndrain\ndrain\np0 exit switch=35\np0 exit concurrent\n",
                  HEADER "drain\ndrain\np0 exit switch=20\np0 exit concurrent\n");
}
END_TEST

// Either p1 pauses at its 40th point, or p0 lets it start and it pauses there.
static bool second_process_pauses(const struct trace *trace)
{
    const struct step *steps = trace->steps.items;
    if (trace->steps.count != 2 || !steps[1].concurrent || steps[0].name + steps[1].name != 1)
        return false;
    return steps[0].name ? steps[0].switches[0] == 40
                         : steps[0].switches[0] && steps[1].switches[0] == 40;
}

START_TEST(the_other_step_leads_if_that_saves_a_switch)
{
    expect_shrunk(second_process_pauses, HEADER "p0 exit switch=1\np1 exit concurrent switch=40\n",
                  HEADER "p1 exit switch=40\np0 exit concurrent\n");
}
END_TEST

static bool fork_runs_out(const struct trace *trace)
{
    VECTOR_EACH(step, &trace->steps)
        if (step->operation == OP_FORK && (step->repeat > 90 || step->fail == 3))
            return true;
    return false;
}

START_TEST(real_exhaustion_gives_way_to_one_failure)
{
    expect_shrunk(fork_runs_out, HEADER "p0 fork p1 repeat=97\n", HEADER "p0 fork p1 fail=3\n");
}
END_TEST

static bool has_three_steps(const struct trace *trace)
{
    return trace->steps.count >= 3;
}

START_TEST(any_generated_trace_shrinks_to_the_least_that_is_needed)
{
    struct kernel_profile profile = profile_of_core(MODE_SV48);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    property *holds = has_three_steps;
    for (unsigned i = 0; i < 300; i++) {
        mutate_generate(&mutator, &trace);
        if (!holds(&trace))
            continue;
        shrink_trace(&trace, test_property, (void *)&holds);
        ck_assert_uint_eq(trace.steps.count, 3);
    }
    trace_free(&trace);
}
END_TEST

static enum shrink_answer give_up(void *context, const struct trace *candidate)
{
    (void)context, (void)candidate;
    return SHRINK_STOP;
}

START_TEST(a_stop_leaves_the_trace_whole)
{
    static const char text[] = HEADER "p0 fork p3\np3 exec default a b fail=2\n";
    struct trace trace = {0};
    parse(&trace, text);
    ck_assert_uint_eq(shrink_trace(&trace, give_up, NULL), 1);
    ck_assert_str_eq(printed(&trace), text);
    trace_free(&trace);
}
END_TEST

TEST_MAIN("shrink", all_that_is_needless_goes, a_loop_keeps_only_the_steps_and_rounds_that_it_needs,
          images_and_arguments_lose_their_needless_parts, only_the_switch_that_matters_stays,
          a_switch_follows_the_point_that_matters, the_other_step_leads_if_that_saves_a_switch,
          real_exhaustion_gives_way_to_one_failure,
          any_generated_trace_shrinks_to_the_least_that_is_needed, a_stop_leaves_the_trace_whole)
