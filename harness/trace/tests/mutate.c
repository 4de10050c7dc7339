#include "trace/mutate.h"
#include "trace/tests/profiles.h"
#include "trace/tests/round_trip.h"

START_TEST(every_mutant_survives_printing_and_parsing)
{
    struct trace pool[8] = {0};
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++) {
        struct kernel_profile profile = profile_of_core(mode);
        profile.sparse_tables = mode != MODE_SV39;
        profile.arguments_from_user = mode == MODE_SV39;
        if (mode == MODE_SV39)
            profile.has = (struct kernel_capabilities){0};
        struct mutator mutator = {.random = {mode}, .profile = &profile};
        for (unsigned i = 0; i < 8000; i++) {
            struct trace *trace = &pool[i % COUNT_OF(pool)];
            if (i % 5 == 0)
                mutate_cross(&mutator, trace, &pool[random_below(&mutator.random, COUNT_OF(pool))]);
            else
                mutate_trace(&mutator, trace);
            expect_round_trip(trace, mode);
        }
    }
    for (size_t i = 0; i < COUNT_OF(pool); i++)
        trace_free(&pool[i]);
}
END_TEST

START_TEST(repeats_never_run_past_the_last_name)
{
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    for (unsigned i = 0; i < 20000; i++) {
        parse(&trace, HEADER "t0 uvmcopy t1 0 repeat=15\nt0 load 0");
        mutate_trace(&mutator, &trace);
        parse(&trace, printed(&trace));
    }
    trace_free(&trace);
}
END_TEST

START_TEST(a_mutant_keeps_its_options_but_no_result)
{
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    for (unsigned i = 0; i < 500; i++) {
        parse(&trace, HEADER "option harts 3\np0 load DATA => 0x22\np0 fork p1 => ok");
        mutate_trace(&mutator, &trace);
        ck_assert(trace.options.harts == 3 && !strstr(printed(&trace), "=>"));
    }
    trace_free(&trace);
}
END_TEST

// The text of many new traces, which the caller frees.
static char *generate_many(struct mutator mutator, uint64_t *operations)
{
    struct trace trace = {0};
    struct text text = {0};
    for (unsigned i = 0; i < 4000; i++) {
        mutate_generate(&mutator, &trace);
        trace_print(&trace, &text);
        VECTOR_EACH(step, &trace.steps)
            *operations |= OPERATION_BIT(step->operation);
    }
    trace_free(&trace);
    return text.bytes;
}

START_TEST(the_whole_language_comes_up_the_same_way_each_time)
{
    static const char *const words[] = {
        " lazy",   " ramp", "+ hart=",   " concurrent", " switch=", "repeat=256", "TRAMPOLINE",
        "missing", "elf,",  "file:mine", "wide-gnu",    ",cut=",    ".filesz=",   " rounds=",
    };
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {
        .profile = &profile, .images = (const char *[]){"mine"}, .image_count = 1};
    uint64_t operations = 0;
    char *text = generate_many(mutator, &operations), *again = generate_many(mutator, &operations);
    ck_assert(strcmp(text, again) == 0);
    ck_assert_uint_eq(operations, profile.process_operations | profile.table_operations |
                                      OPERATION_BIT(OP_PRESSURE) | OPERATION_BIT(OP_DRAIN));
    for (size_t i = 0; i < COUNT_OF(words); i++)
        ck_assert_msg(strstr(text, words[i]), "never generated: %s", words[i]);
    free(text);
    free(again);
}
END_TEST

START_TEST(a_small_kernel_is_asked_only_for_what_it_has)
{
    struct kernel_profile profile = profile_of_small_port();
    uint64_t operations = 0;
    char *text = generate_many((struct mutator){.profile = &profile}, &operations);
    ck_assert_uint_eq(operations, profile.table_operations);
    ck_assert(!strstr(text, "\np") && !strstr(text, "fail=") && !strstr(text, "hart="));
    free(text);
}
END_TEST

START_TEST(switches_follow_what_steps_really_take)
{
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    uint32_t latest = 0;
    mutate_learn(
        &mutator, &trace,
        &(struct mutate_report){.step = &(struct step){.operation = OP_STORE}, .switch_points = 7});
    for (unsigned i = 0; i < 2000; i++) {
        mutate_generate(&mutator, &trace);
        VECTOR_EACH(step, &trace.steps)
            latest = MAXIMUM(latest, step->operation == OP_STORE ? step->switches[0] : 0);
    }
    ck_assert_uint_eq(latest, 7);
    trace_free(&trace);
}
END_TEST

START_TEST(interrupts_fall_within_a_step_and_only_where_the_kernel_takes_them)
{
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    mutate_learn(
        &mutator, &trace,
        &(struct mutate_report){.step = &(struct step){.operation = OP_FORK}, .instructions = 9});
    for (unsigned takes = 0; takes < 2; takes++) {
        uint32_t latest = 0;
        profile.takes_interrupts = takes;
        for (unsigned i = 0; i < 2000; i++) {
            mutate_generate(&mutator, &trace);
            expect_round_trip(&trace, MODE_SV39);
            VECTOR_EACH(step, &trace.steps)
                latest = MAXIMUM(latest, step->interrupt);
        }
        ck_assert_uint_eq(latest, takes ? 9 : 0);
    }
    trace_free(&trace);
}
END_TEST

START_TEST(a_new_kind_of_step_has_each_allocation_failed_once_and_from_then_on)
{
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    struct text swept = {0};
    parse(&trace, HEADER "p0 exec default swept\np0 fork p9\np0 exit");
    mutate_learn(
        &mutator, &trace,
        &(struct mutate_report){.step = &trace.steps.items[1], .index = 1, .allocations = 3});
    for (unsigned i = 0; i < 200; i++) {
        trace_clear(&trace);
        mutate_trace(&mutator, &trace);
        if (strstr(printed(&trace), "swept")) {
            ck_assert_uint_eq(trace.steps.count, 3);
            trace_print_step(&trace, &trace.steps.items[1], &swept);
            text_add(&swept, ";");
        }
    }
    ck_assert_str_eq(text_string(&swept),
                     "p0 fork p9 fail=1;p0 fork p9 fail=1+;p0 fork p9 fail=2;p0 fork p9 fail=2+;"
                     "p0 fork p9 fail=3;p0 fork p9 fail=3+;");
    text_free(&swept);
    trace_free(&trace);
}
END_TEST

START_TEST(a_long_step_has_every_allocation_failed_in_turn)
{
    enum {
        ALLOCATIONS = 700
    };
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    bool failed[ALLOCATIONS + 1] = {true};
    parse(&trace, HEADER "p77 sbrk 0x2bc000");
    for (unsigned i = 0; i < 8; i++)
        mutate_learn(&mutator, &trace,
                     &(struct mutate_report){trace.steps.items, .allocations = ALLOCATIONS});
    for (unsigned i = 0; i < 40 * ALLOCATIONS; i++) {
        trace_clear(&trace);
        mutate_trace(&mutator, &trace);
        if (trace.steps.count && trace.steps.items->name == 77)
            failed[trace.steps.items->fail] = true;
    }
    ck_assert_ptr_null(memchr(failed, false, sizeof failed));
    trace_free(&trace);
}
END_TEST

START_TEST(the_kernels_own_numbers_come_up_in_operands_and_in_pages)
{
    static const char *const words[] = {" 0x4321\n", " 0x4321000\n", " 0x1000 0xde\n"};
    struct kernel_profile profile = profile_of_core(MODE_SV39);
    struct mutator mutator = {.profile = &profile};
    struct trace trace = {0};
    struct text text = {0};
    mutate_hint(&mutator.numbers, 0x4321);
    mutate_hint(&mutator.free_words, 0xdededededededede);
    for (unsigned i = 0; i < 3000; i++) {
        parse(&trace, HEADER "p0 sbrk 1");
        mutate_vary(&mutator, &trace);
        trace_print(&trace, &text);
    }
    for (size_t i = 0; i < COUNT_OF(words); i++)
        ck_assert_msg(strstr(text.bytes, words[i]), "never made: %s", words[i]);
    text_free(&text);
    trace_free(&trace);
}
END_TEST

START_TEST(drawn_machines_are_legal_and_respect_the_users_choice)
{
    struct random random = {0};
    struct trace trace = {0};
    unsigned modes = 0;
    for (unsigned i = 0; i < 200; i++) {
        trace.options = (struct machine_options){.harts = 3};
        mutate_options(&random, &trace.options);
        parse(&trace, printed(&trace));
        ck_assert(trace.options.harts == 3 && trace.options.ram && trace.options.asids);
        modes |= 1U << trace.options.mode;
    }
    ck_assert_uint_eq(modes, (1U << MODE_COUNT) - 2);
    trace_free(&trace);
}
END_TEST

TEST_MAIN("mutate", every_mutant_survives_printing_and_parsing,
          repeats_never_run_past_the_last_name, a_mutant_keeps_its_options_but_no_result,
          the_whole_language_comes_up_the_same_way_each_time,
          a_small_kernel_is_asked_only_for_what_it_has, switches_follow_what_steps_really_take,
          interrupts_fall_within_a_step_and_only_where_the_kernel_takes_them,
          a_new_kind_of_step_has_each_allocation_failed_once_and_from_then_on,
          a_long_step_has_every_allocation_failed_in_turn,
          the_kernels_own_numbers_come_up_in_operands_and_in_pages,
          drawn_machines_are_legal_and_respect_the_users_choice)
