// One cause is one finding, and two are two.

#include "tests/drive.h"

#include "campaign/finding_set.h"
#include "campaign/store.h"

#include <string.h>

#define RECHECK                                                                                    \
    "fuzz", "--kernel", "kernel", "--seed", "1", "--jobs", "1", "--no-corpus", "--cases", "1"
#define FAULT(name) (SOURCE_ROOT "/ci/faults/core/" name ".patch")
#define TREE_FAULT(name) (SOURCE_ROOT "/ci/faults/xv6/" name ".patch")

static void seed_bug(const char *patch)
{
    drive_expect(drive_start(WORDS("patch", "-d", "kernel", "-p1", "-i", patch)), 0);
}

// The one case of RECHECK is then this harmless one.
static void begin_campaign(void)
{
    drive_begin();
    ck_assert(folder_create("vmfuzz-out/corpus", &(struct text){0}));
    drive_write("vmfuzz-out/corpus/idle.trace", "vmfuzz-trace 1\np0 load TEXT\n");
}

static void begin_with_example(void)
{
    begin_campaign();
    drive_expect(
        drive_start(WORDS("cp", "-R", (SOURCE_ROOT "/harness/examples/xv6-style"), "kernel")), 0);
}

static void suspect(const char *name, const char *steps)
{
    char *text = text_format("vmfuzz-trace 1\n%s", steps);
    drive_suspect(name, text);
    free(text);
}

static const json_t *finding_at(const json_t *summary, size_t index)
{
    return json_array_get(json_object_get(summary, "findings"), index);
}

// Two of the three bugs are in copyout, and the third has two symptoms.
START_TEST(symptoms_go_with_their_cause_and_hide_no_other)
{
    begin_campaign();
    drive_expect(drive_start(WORDS("cp", "-R", BUGGY_KERNEL, "kernel")), 0);
    seed_bug(FAULT("copyout-ignores-write-bit"));
    seed_bug(FAULT("lazy-frame-not-zeroed"));
    suspect("a", "p0 sbrk 1 lazy\np0 load HEAP\n");
    suspect("b", "p0 sbrk 1 lazy\np0 copyin HEAP 1\n");
    suspect("c", "p0 copyout TEXT 1 0x41\n");
    suspect("d", "p0 fork p1\npressure 0\np1 copyout DATA 1 0x42\n");
    json_t *summary = drive_json(RUN(1, RECHECK, "--json"));
    ck_assert_uint_eq(field_count(summary, "findings"), 3);
    ck_assert_uint_eq(field_count(finding_at(summary, 0), "related"), 1);
    ck_assert(field_flag(finding_at(summary, 2), "needs_shortage"));
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 3);
    ck_assert_uint_eq(store_count("vmfuzz-out", "unconfirmed"), 0);
    RUN(1, "replay", "--kernel", "kernel", "vmfuzz-out/related");

    drive_write("known", "contents/not-zeroed *\n");
    summary = drive_json(RUN(1, RECHECK, "--json", "--known", "known"));
    ck_assert(field_count(summary, "known") == 1 && field_count(summary, "findings") == 2);
    ck_assert_uint_eq(store_count("vmfuzz-out", "findings"), 3);
}
END_TEST

START_TEST(a_bad_pointer_that_exec_takes_goes_with_the_copy_that_reads_it)
{
    begin_with_example();
    drive_edit("kernel/kernel/copy.c", "copyin",
               "if (from == 0x2000 && length == 8) return memset(to, 0, length), 0;");
    suspect("a", "p0 copyin GUARD 8\n");
    suspect("b", "p0 exec default argv=GUARD\n");
    json_t *summary = drive_json(RUN(1, RECHECK, "--json"));
    ck_assert_uint_eq(field_count(summary, "findings"), 1);
    ck_assert_uint_eq(field_count(finding_at(summary, 0), "related"), 1);
}
END_TEST

START_TEST(a_shallow_bug_hides_no_other)
{
    drive_begin();
    drive_expect(drive_start(WORDS("cp", "-R", BUGGY_KERNEL, "kernel")), 0);
    seed_bug(FAULT("lazy-frame-not-zeroed"));
    drive_write("a.trace", "vmfuzz-trace 1\np0 sbrk 1 lazy\np0 load HEAP\np0 fork p1\npressure 0\n"
                           "p1 copyout DATA 1 0x42\n");
    drive_write("known", "contents/not-zeroed *\n");
    ASSERT_LACKS(RUN(1, "replay", "--kernel", "kernel", "a.trace")->output.bytes, SEEDED_RULE);
    const char *output =
        RUN(1, "replay", "--kernel", "kernel", "a.trace", "--known", "known")->output.bytes;
    ASSERT_HAS(output, "FINDING " SEEDED_RULE);
    ASSERT_HAS(output, "it lies behind contents/not-zeroed");
}
END_TEST

// The panic needs an earlier read of a lazy page, which is a finding each time.
START_TEST(a_worker_looks_behind_a_finding_by_itself)
{
    drive_begin();
    drive_copy_core("kernel");
    seed_bug(FAULT("lazy-frame-not-zeroed"));
    drive_expect(
        drive_start(WORDS("sed", "-i", "-e", "s/^static bool zero_fill;/&\\nbool is_dirty;/", "-e",
                          "s/zero_fill ? PAGE_SIZE : 0/(is_dirty = !zero_fill) ? 0 : PAGE_SIZE/",
                          "kernel/access.c")),
        0);
    drive_edit("kernel/space.c", "space_fork",
               "extern bool is_dirty; if (is_dirty) hw_panic(\"deep\");");
    const char *output = RUN(1, "fuzz", "--kernel", "kernel", "--seed", "1", "--jobs", "1",
                             "--no-corpus", "--cases", "10000")
                             ->output.bytes;
    ASSERT_HAS(output, "FINDING liveness/panic");
    ASSERT_HAS(output, "it lies behind contents/not-zeroed");

    // The image too looks past the function that prints the panic, even while it boots.
    drive_write("fork.trace", "vmfuzz-trace 1\np0 fork p1\n");
    drive_edit("kernel/space.c", "space_fork", "if (parent) hw_panic(\"at once\");");
    ASSERT_HAS(
        RUN(2, "replay", "--kernel", "kernel", "--backend", "image", "fork.trace")->errors.bytes,
        "space_fork");
}
END_TEST

static void expect_causes(size_t findings, size_t related)
{
    ck_assert_uint_eq(field_count(drive_json(RUN(1, RECHECK, "--json")), "findings"), findings);
    ck_assert_uint_eq(store_count("vmfuzz-out", "related"), related);
}

START_TEST(copies_that_go_wrong_alike_have_one_cause_unless_only_some_refuse)
{
    begin_with_example();
    seed_bug(TREE_FAULT("copy-reaches-guard"));
    seed_bug(TREE_FAULT("copyinstr-skips-lazy-page"));
    drive_edit("kernel/kernel/copy.c", "copyin",
               "if (from == 0x8000 && !(*walk(table, from, 0) & PTE_V)) return -1;");
    suspect("a", "p0 fork p1\np0 copyin GUARD 1\n");
    suspect("b", "p0 fork p1\np0 copyout GUARD 1 0x41\n");
    suspect("c", "p0 sbrk 0x8000 lazy\np0 copyinstr 0x8000 1\n");
    suspect("d", "p0 sbrk 0x8000 lazy\np0 copyin 0x8000 1\n");
    expect_causes(3, 1);
}
END_TEST

// At one size all copies refuse, which says nothing about a trace in which only copyinstr does.
START_TEST(a_refusal_of_all_copies_does_not_take_in_another)
{
    begin_with_example();
    seed_bug(TREE_FAULT("copyinstr-skips-lazy-page"));
    const char *const copies[] = {"copyin", "copyout", "copyinstr"};
    for (size_t i = 0; i < COUNT_OF(copies); i++)
        drive_edit("kernel/kernel/copy.c", copies[i], "if (myproc()->sz == 0x4123) return -1;");
    suspect("a", "p0 sbrk 0x1000 lazy\np0 copyinstr HEAP 1\n");
    suspect("b", "p0 sbrk 0x123\np0 copyin STACK 1\n");
    suspect("c", "p0 sbrk 0x123\np0 copyout STACK 1 0x41\n");
    expect_causes(2, 1);
}
END_TEST

START_TEST(all_that_needs_a_break_past_4_gib_has_one_cause)
{
    begin_with_example();
    drive_edit("kernel/kernel/sysproc.c", "sys_fork", "if (myproc()->sz >> 32) panic(\"fork\");");
    drive_edit("kernel/kernel/sysproc.c", "sys_exit", "if (myproc()->sz >> 32) panic(\"exit\");");
    suspect("a", "p0 sbrk 0x100000000 lazy\np0 fork p1\n");
    suspect("b", "p0 sbrk 0x100000000 lazy\np0 exit\n");
    expect_causes(1, 1);
}
END_TEST

START_TEST(real_exhaustion_comes_to_the_same_finding_as_a_shortage_on_purpose)
{
    begin_campaign();
    drive_copy_core("kernel");
    seed_bug(FAULT("failed-fork-keeps-references"));
    suspect("a", "option ram 4M\np0 sbrk 0x200000\np0 fork p1\np1 sbrk 0x1000 repeat=1024\n"
                 "p1 sbrk -0x4000\np0 fork p2\np1 exit\np0 exit\n");
    const json_t *record = finding_at(drive_json(RUN(1, RECHECK, "--json")), 0);
    ck_assert(field_flag(record, "needs_shortage") && field_count(record, "steps") <= 3);
    ASSERT_HAS(drive_read(field_text(record, "trace")), " fail=");
}
END_TEST

START_TEST(an_endless_loop_is_confirmed_and_shrunk)
{
    begin_campaign();
    drive_copy_core("kernel");
    drive_expect(drive_start(WORDS("sed", "-i",
                                   "/^.* copyinstr(/,/^{/s/^{/{ for (volatile int i = 1; i;) ;/",
                                   "kernel/access.c")),
                 0);
    suspect("a", "p0 fork p1\np0 copyinstr DATA 1\n");
    const char *output = RUN(1, RECHECK)->output.bytes;
    ASSERT_HAS(output, "FINDING liveness/endless-loop");
    ASSERT_HAS(output, "  1  p0 copyinstr ");
}
END_TEST

START_TEST(a_plain_bug_is_not_shown_as_a_race)
{
    begin_campaign();
    drive_copy_core("kernel");
    seed_bug(FAULT("exit-frees-shared-frame"));
    suspect("a", "p0 fork p1\np1 exit switch=25\np0 store STACK 0x41 concurrent\n");
    const char *output = RUN(1, RECHECK)->output.bytes;
    ASSERT_HAS(output, "1 finding:\n  frames/mapped-after-free ");
    ASSERT_LACKS(output, "concurrent");
}
END_TEST

static struct finding_set findings = {.folder = ".",
                                      .known = &(known_list){0},
                                      .progress = &(struct progress_line){0},
                                      .quiet = true};

static void begin_findings(void)
{
    drive_begin();
    ck_assert(folder_create("findings", &(struct text){0}) &&
              folder_create("related", &(struct text){0}));
}

// `more` holds further fields of the record. Returns how many findings there are then.
static size_t add(const char *name, const char *rule, int line, const char *more)
{
    json_t *record = json_pack("{ss ss ss s[{ss ss si}]}", "name", name, "rule", rule, "function",
                               "f", "clues", "function", name, "file", "vm.c", "line", line);
    ck_assert(json_object_update_new(record, json_loads(more, 0, NULL)) == 0);
    finding_set_add(&findings, record, &(struct trace){0});
    json_decref(record);
    ck_assert_uint_eq(store_count(".", "findings"), findings.unknown);
    ck_assert_uint_eq(store_count(".", "related"), findings.entries.count - findings.unknown);
    return findings.unknown;
}

START_TEST(it_takes_evidence_to_join_two_findings)
{
    begin_findings();
    ck_assert_uint_eq(add("a", "liveness/panic", 10, "{}"), 1);
    ck_assert_uint_eq(add("b", "liveness/panic", 10, "{}"), 1);
    ck_assert_uint_eq(add("c", "liveness/panic", 11, "{}"), 2);
    ck_assert_uint_eq(
        add("d", "liveness/panic", 10, "{\"needs_shortage\": true, \"function\": \"g\"}"), 3);
    ck_assert_uint_eq(add("c2", "liveness/panic", 11, "{\"needs_shortage\": true}"), 3);
    ck_assert_uint_eq(add("e", "frames/leak", 10, "{}"), 4);
    ck_assert_uint_eq(add("f", "liveness/wild-access", 20, "{}"), 5);
    ck_assert_uint_eq(add("g", "frames/use-after-free", 20, "{}"), 5);
    ck_assert_uint_eq(add("h", "liveness/deadlock", 30, "{}"), 6);
    ck_assert_uint_eq(add("i", "liveness/lock-misuse", 30, "{}"), 6);
    static const char race[] = "{\"needs_race\": true, \"clues\": [{\"function\": \"kfree\"}]}";
    ck_assert_uint_eq(add("j", "frames/leak", 0, race), 7);
    ck_assert_uint_eq(add("k", "frames/freed-twice", 0, race), 7);
    ck_assert_uint_eq(add("l", "liveness/deadlock", 0, race), 8);
    ck_assert_uint_eq(add("m", "frames/leak", 40, "{\"needs_race\": true}"), 9);
    static const char failure[] =
        "{\"clues\": [{\"label\": \"out of memory in\", \"file\": \"vm.c\", \"line\": 7}]}";
    ck_assert_uint_eq(add("n", "frames/leak", 0, failure), 10);
    ck_assert_uint_eq(add("o", "frames/leak", 0, failure), 10);
    ck_assert_uint_eq(add("p", "hardware/stale-translation", 50, "{}"), 11);
    ck_assert_uint_eq(add("q", "hardware/stale-translation", 50, "{\"needs_shortage\": true}"), 11);
    ck_assert_uint_eq(add("r", "frames/leak", 60, "{\"kin\": {\"a circumstance\": true}}"), 12);
    ck_assert_uint_eq(add("s", "liveness/panic", 61, "{\"kin\": {\"a circumstance\": true}}"), 12);
}
END_TEST

START_TEST(a_later_symptom_can_join_two_and_one_of_a_process_leads)
{
    begin_findings();
    ck_assert_uint_eq(add("a", "frames/leak", 1, "{\"table_level\": true}"), 1);
    ck_assert_uint_eq(add("b", "frames/leak", 2, "{\"table_level\": true}"), 2);
    ck_assert_uint_eq(
        add("c", "frames/leak", 3, "{\"table_level\": true, \"kin\": {\"a\": true, \"b\": true}}"),
        1);
    ck_assert(file_exists("findings/a.trace"));
    ck_assert_uint_eq(add("b", "frames/leak", 2, "{}"), 1);
    ck_assert(file_exists("findings/b.trace"));
    ck_assert_uint_eq(field_count(json_array_get(finding_set_list(&findings, false), 0), "related"),
                      2);
    ck_assert_uint_eq(
        add("d", "frames/leak", 4, "{\"confirmed_on_image\": true, \"kin\": {\"b\": true}}"), 1);
    ck_assert(file_exists("findings/d.trace"));
}
END_TEST

TEST_MAIN("causes", a_bad_pointer_that_exec_takes_goes_with_the_copy_that_reads_it,
          symptoms_go_with_their_cause_and_hide_no_other, a_shallow_bug_hides_no_other,
          a_worker_looks_behind_a_finding_by_itself,
          copies_that_go_wrong_alike_have_one_cause_unless_only_some_refuse,
          a_refusal_of_all_copies_does_not_take_in_another,
          all_that_needs_a_break_past_4_gib_has_one_cause,
          real_exhaustion_comes_to_the_same_finding_as_a_shortage_on_purpose,
          an_endless_loop_is_confirmed_and_shrunk, a_plain_bug_is_not_shown_as_a_race,
          it_takes_evidence_to_join_two_findings,
          a_later_symptom_can_join_two_and_one_of_a_process_leads)
