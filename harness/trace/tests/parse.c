#include "trace/tests/parsing.h"

#include <ctype.h>
#include <iconv.h>

static const char every_form[] = HEADER "option backend image\n"
                                        "option mode sv48\n"
                                        "option layout holes\n"
                                        "option ram 4100K\n"
                                        "option harts 2\n"
                                        "option asid-bits 0\n"
                                        "option strict on\n"
                                        "option firmware opensbi\n"
                                        "p0 sbrk -0x2000 lazy => ok\n"
                                        "p0 copyout DATA 0x300 0xfe ramp fail=1\n"
                                        "p0 sbrk TEXT+0x200000 repeat=3 fail=2+ hart=1\n"
                                        "p1023 load HEAP-1 => 0x41\n"
                                        "p0 store BRK 0x00 interrupt=700 switch=3,9 => killed\n"
                                        "p1 fetch 0xffffffffffffffff concurrent\n"
                                        "p0 copyin TRAPFRAME 8 => error\n"
                                        "p0 copyout GUARD+0xffe 0x1000000 0xff\n"
                                        "p0 copyinstr STACK 0x10 => 3\n"
                                        "p0 fork p1 repeat=1023\n"
                                        "p0 exec elf,load=0:1:2:rx,entry=-1,ph0.type=7 a*9 \"\"\n"
                                        "p0 exec default \"a #b=c\"*2 \"concurrent\" fail=1\n"
                                        "p0 exec default path=GUARD-1 rounds=300\n"
                                        "p0 exec default a argument=0x5000 rounds=300 repeat=2\n"
                                        "p0 exec default argv=MAXVA\n"
                                        "p0 wait DATA\n"
                                        "p0 protect TRAMPOLINE 0x1000 none\n"
                                        "p0 sp MAXVA\n"
                                        "p0 exit => skipped\n"
                                        "t0 uvmcreate\n"
                                        "t0 mappages 0 MAXVA new rwxu\n"
                                        "t0 mappages 0 0x1000 0x10000000 r\n"
                                        "t0 uvmalloc BRK 0x3000 rw\n"
                                        "t0 uvmreserve 0 1 x\n"
                                        "t0 uvmdealloc 1 0\n"
                                        "t0 uvmunmap 0 512\n"
                                        "t0 uvmcopy t15 BRK\n"
                                        "t0 uvmclear 0\n"
                                        "t0 walkaddr 0\n"
                                        "t0 freewalk => panic\n"
                                        "t0 uvmfree\n"
                                        "f0 kalloc 12\n"
                                        "f0 kshare 0x1000\n"
                                        "f15 kfree 0\n"
                                        "pressure 20\n"
                                        "pressure off\n"
                                        "drain\n";

START_TEST(canonical_text_prints_as_it_was)
{
    struct trace trace = {0};
    parse(&trace, every_form);
    ck_assert_str_eq(printed(&trace), every_form);
    uint64_t operations = 0;
    VECTOR_EACH(step, &trace.steps)
        operations |= OPERATION_BIT(step->operation);
    ck_assert_int_ge(__builtin_popcountll(operations), 29); // all that version 1 began with
    trace_free(&trace);
}
END_TEST

START_TEST(a_step_holds_what_was_written)
{
    struct trace trace = {0};
    parse(&trace, "# first\n\n" HEADER "option ram 8MiB\n"
                  "  p7 copyout HEAP-2 4K 65 switch=1,20 fail=3+ hart=2 repeat=5=>error # why");
    const struct step *step = trace.steps.items;
    ck_assert_uint_eq(trace.options.ram, 8 << 20);
    ck_assert_uint_eq(trace.steps.count, 1);
    ck_assert(step->operation == OP_COPYOUT && step->subject == SUBJECT_PROCESS);
    ck_assert(step->name == 7 && step->line == 5 && step->operands[0].anchor == ANCHOR_HEAP);
    ck_assert_int_eq((int64_t)step->operands[0].offset, -2);
    ck_assert(step->operands[1].offset == 4096 && step->operands[2].offset == 65);
    ck_assert(step->switches[0] == 1 && step->switches[1] == 20 && step->switches[2] == 0);
    ck_assert(step->fail == 3 && step->keeps_failing && step->hart == 2 && step->repeat == 5);
    ck_assert(step->expectation == EXPECT_OUTCOME && step->expected == OUTCOME_ERROR);
    trace_free(&trace);
}
END_TEST

static const char sample[] = HEADER "option mode sv32\np0 sbrk -0x1a lazy\np0 exec default => ok\n";

static void expect_sample(const void *bytes, size_t length)
{
    struct trace trace = {0};
    parse_bytes(&trace, bytes, length);
    ck_assert_str_eq(printed(&trace), sample);
    ck_assert_uint_eq(trace.steps.items[1].line, 4);
    trace_free(&trace);
}

START_TEST(line_ends_blanks_and_case_make_no_difference)
{
    static const char *const swaps[][2] = {
        {"\n", "\r\n"},  {"\n", "\r"},      {"\n", " \t# é\n"}, {"\n", "#\xe9\n"},
        {" ", "\t"},     {" ", "\xc2\xa0"}, {" ", "\xa0"},      {" ", "\xe2\x80\xaf  "},
        {"-", "\u2212"}, {"v", "\ufeffv"},  {"\n", "\u2028"},
    };
    struct text text = {0};
    for (size_t i = 0; i < COUNT_OF(swaps); i++) {
        text_clear(&text);
        for (const char *at = sample; *at; at++)
            text_append(&text, *at == swaps[i][0][0] ? swaps[i][1] : at,
                        *at == swaps[i][0][0] ? strlen(swaps[i][1]) : 1);
        expect_sample(text.bytes, text.length);
    }
    text_clear(&text);
    for (const char *at = sample; at[1]; at++)
        text_printf(&text, "%c", toupper(*at));
    expect_sample(text.bytes, text.length);
    text_free(&text);
}
END_TEST

START_TEST(wide_encodings_are_read_with_or_without_a_mark)
{
    static const char *const encodings[] = {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
    for (size_t i = 0; i < 2 * COUNT_OF(encodings); i++) {
        char *source = text_format("%s%s# \U0001f600", i % 2 ? "\ufeff" : "", sample);
        char wide[8 * sizeof sample];
        char *from = source, *to = wide;
        size_t left = strlen(source), room = sizeof wide;
        iconv_t converter = iconv_open(encodings[i / 2], "UTF-8");
        ck_assert_uint_eq(iconv(converter, &from, &left, &to, &room), 0);
        iconv_close(converter);
        expect_sample(wide, sizeof wide - room);
        free(source);
    }
}
END_TEST

static void expect_refusal(const char *text, size_t length, const char *message)
{
    struct trace trace = {0};
    struct text error = {0};
    ck_assert_msg(!trace_parse(&trace, "t", text, length, &error), "accepted: %.80s", text);
    ck_assert_msg(strncmp(error.bytes, message, strlen(message)) == 0, "got \"%s\", not \"%s\"",
                  error.bytes, message);
    ck_assert_uint_eq(trace.steps.count, 0);
    trace_free(&trace);
    text_free(&error);
}

START_TEST(a_mistake_gets_its_place_and_cause)
{
    static const char *const mistakes[][2] = {
        {"", "t:1:1: nothing to read"},
        {"\x7f"
         "ELF",
         "t:1:1: not a trace"},
        {"vmfuzz-trace", "t:1:13: the format version is missing"},
        {"vmfuzz-trace 2\nnew words", "t:1:14: format version 2 needs a newer vmfuzz"},
        {HEADER "p0 sbkr 1", "t:2:4: unknown operation 'sbkr'"},
        {HEADER "\r\n\rsbrk 1", "t:4:1: sbrk is a step of a process"},
        {HEADER "p0 drain", "t:2:4: drain stands alone"},
        {HEADER "q0 exit", "t:2:1: a step starts with pN"},
        {HEADER "p1024 exit", "t:2:1: p1024 is past the last process, p1023"},
        {HEADER "p0 fork t1", "t:2:9: expected a process"},
        {HEADER "p0 store HEAP => ok", "t:2:15: an operand is missing: store takes ADDRESS BYTE"},
        {HEADER "p0 store HEAP 256", "t:2:15: a byte must be from 0 to 255"},
        {HEADER "p0 load HAEP+1", "t:2:9: 'HAEP' is neither a number nor"},
        {HEADER "p0 load HEAP+0xg", "t:2:13: an offset must be a number"},
        {HEADER "p0 load 0x10000000000000000", "t:2:9: '0x10000000000000000' does not fit"},
        {HEADER "p0\xc2\xa0load HE\xc3\x84P", "t:2:11: only printable ASCII"},
        {HEADER "p0 copyin 0 -1", "t:2:13: the length of a copy cannot be negative"},
        {HEADER "p0 copyin 0 17M", "t:2:13: the length of a copy must be from 0 to 16777216"},
        {HEADER "p0 protect 0 1 ru", "t:2:16: permissions are letters of 'rwx'"},
        {HEADER "p0 exit now", "t:2:9: unexpected 'now'"},
        {HEADER "p0 exit fail=1 fail=2", "t:2:16: the step has 'fail=' twice"},
        {HEADER "p0 exit rounds=0", "t:2:16: rounds must be from 1"},
        {HEADER "p0 exit rounds=9999 repeat=9999", "t:2:1: too much work"},
        {HEADER "p0 exit path=0", "t:2:14: only exec takes path="},
        {HEADER "p0 exec default path=0 argv=0", "t:2:29: only exec takes path="},
        {HEADER "p0 exec default argv=", "t:2:22: argv= needs an address"},
        {HEADER "p0 exit fail=0", "t:2:14: fail must be from 1"},
        {HEADER "p0 exit repeat=1000001", "t:2:16: repeat must be from 1 to 1000000"},
        {HEADER "p0 fork p1000 repeat=25", "t:2:22: repeat, which uses up a name each time, must"},
        {HEADER "p0 exit switch=2,2", "t:2:18: switch points must ascend"},
        {HEADER "p0 exit switch=1,2,3,4,5", "t:2:24: a step has at most 4 switches"},
        {HEADER "p0 exit => 1", "t:2:12: the result of exit is ok, error"},
        {HEADER "p0 copyin 0 16M repeat=10000", "t:2:1: too much work"},
        {HEADER "p0 exit\noption harts 2", "t:3:1: options come before"},
        {HEADER "option harts 2\noption harts 3", "t:3:8: option harts already has another"},
        {HEADER "option ram 1000", "t:2:12: ram must be whole 4K pages from 1M to 8G"},
        {HEADER "option backend qemu", "t:2:16: backend must be auto, host or image"},
        {HEADER "option colour on", "t:2:8: unknown option 'colour'"},
        {HEADER "p0 exec defualt", "t:2:9: an image starts with default"},
        {HEADER "p0 exec file:../x", "t:2:14: NAME is a file beside the trace"},
        {HEADER "p0 exec elf,load=0:9M:9M:r", "t:2:20: a header's file size must be from 0 to"},
        {HEADER "p0 exec elf,ph0.entry=1", "t:2:13: 'ph0.entry' is neither"},
        {HEADER "p0 exec default x*8193", "t:2:17: an argument has at most 8192 bytes"},
        {HEADER "p0 exec default \"x", "t:2:17: an argument is TEXT"},
        {HEADER "p0 exec default fial=1", "t:2:17: unexpected 'fial=1'"},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++)
        expect_refusal(mistakes[i][0], strlen(mistakes[i][0]), mistakes[i][1]);
}
END_TEST

START_TEST(a_trace_past_the_limits_is_refused)
{
    struct text text = {0};
    struct trace trace = {0};
    text_add(&text, HEADER);
    for (unsigned i = 0; i < TRACE_STEP_LIMIT; i++)
        text_add(&text, "drain\n");
    parse(&trace, text.bytes);
    text_add(&text, "drain\n");
    expect_refusal(text.bytes, text.length, "t:250002:1: a trace has at most 250000 steps");
    while (text.length <= TRACE_SIZE_LIMIT)
        text_printf(&text, "%4096s", "");
    expect_refusal(text.bytes, text.length, "t:1:1: a trace has at most 16777216 bytes");
    text_free(&text);
    trace_free(&trace);
}
END_TEST

START_TEST(command_line_options_use_the_same_words)
{
    struct machine_options options = {0};
    struct text error = {0};
    ck_assert(options_set(&options, "mode", "Sv57", &error));
    ck_assert(options_set(&options, "asid-bits", "2", &error));
    ck_assert(!options_set(&options, "harts", "5", &error));
    ck_assert_str_eq(error.bytes, "harts must be from 1 to 4, not 5");
    options_complete(&options, &(struct machine_options){.mode = MODE_SV39, .harts = 3});
    ck_assert(options.mode == MODE_SV57 && options.asids == 4 && options.harts == 3);
    text_free(&error);
}
END_TEST

TEST_MAIN("parse", canonical_text_prints_as_it_was, a_step_holds_what_was_written,
          line_ends_blanks_and_case_make_no_difference,
          wide_encodings_are_read_with_or_without_a_mark, a_mistake_gets_its_place_and_cause,
          a_trace_past_the_limits_is_refused, command_line_options_use_the_same_words)
