#include "backends/host/compile/rewrite.h"
#include "backends/host/compile/words.h"
#include "base/tests/suite.h"

#include <string.h>

static void expect(const char *source, const char *rewritten)
{
    struct text out = {0};
    bool changed = rewrite_source(source, &out);
    ck_assert_str_eq(text_string(&out), rewritten);
    ck_assert_int_eq(changed, strcmp(source, rewritten) != 0);
    text_free(&out);
}

static void expect_same(const char *source)
{
    expect(source, source);
}

START_TEST(operands_become_arguments)
{
    expect("{ asm volatile(\"csrw satp, %0\" : : \"r\"(p->x)); }",
           "{ VMFUZZ_ASSEMBLY(\"csrw satp, %0\" , (p->x), 0, 0, 0); }");
    expect("{ __asm__(\"csrrc %[a], sie, %[b]\":[a]\"=r\"(x):[b]\"r\"(y):\"memory\"); }",
           "{ VMFUZZ_ASSIGN((x), VMFUZZ_ASSEMBLY(\"csrrc %0, sie, %1\", 0, (y), 0, 0)); }");
}
END_TEST

START_TEST(lines_keep_their_numbers)
{
    expect("{ asm(\"nop\"\n:\n); }", "{ VMFUZZ_ASSEMBLY(\"nop\" , 0, 0, 0, 0)\n\n; }");
    expect("#define F asm volatile(\\\n\"nop\")\n",
           "#define F VMFUZZ_ASSEMBLY(\"nop\", 0, 0, 0, 0)\\\n\n");
}
END_TEST

START_TEST(what_cannot_be_emulated_says_so_when_it_runs)
{
    expect("{ asm(\"lr.w %0, %1\":\"=r\"(x):\"A\"(y)); }",
           "{ vmfuzz_unknown_assembly(\"lr.w %0, %1\"); }");
}
END_TEST

START_TEST(register_names_and_whole_routines_go)
{
    expect("{ register long a0 asm(\"a0\") = 1; }", "{ register long a0  = 1; }");
    expect("asm(\".globl f\");", ";");
}
END_TEST

START_TEST(comments_strings_and_broken_text_stay)
{
    expect_same("{ /* asm(\"nop\"); */ puts(\"asm(x)\"); } // asm(\"nop\")");
    expect_same("{ int chasm(void); asm(\"nop\"");
    expect_same("");
}
END_TEST

START_TEST(a_label_gets_a_statement_only_where_it_needs_one)
{
    expect("{ f(); found: struct proc *p; out: }", "{ f(); found:; struct proc *p; out:; }");
    expect("{ switch (x) { case 1: pte_t *e; default: } }",
           "{ switch (x) { case 1:; pte_t *e; default:; } }");
    expect_same("{ bad: return x; again: f(); }");
    expect_same("{ x = a ? b ? c : d : e * f; if (x) label: y *= 2; }");
    expect_same("struct s { int a; unsigned : 3; };");
}
END_TEST

START_TEST(words_split_as_in_a_shell)
{
    string_list words = {0};
    words_split(" -DA='\"x y\"'\ta\\ b \"it's\"\n", &words);
    ck_assert_uint_eq(words.count, 3);
    ck_assert_str_eq(words.items[0], "-DA=\"x y\"");
    ck_assert_str_eq(words.items[1], "a b");
    ck_assert_str_eq(words.items[2], "it's");
    strings_free(&words);
}
END_TEST

TEST_MAIN("rewrite", operands_become_arguments, lines_keep_their_numbers,
          what_cannot_be_emulated_says_so_when_it_runs, register_names_and_whole_routines_go,
          comments_strings_and_broken_text_stay, a_label_gets_a_statement_only_where_it_needs_one,
          words_split_as_in_a_shell)
