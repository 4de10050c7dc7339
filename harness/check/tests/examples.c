// Every rule has a paragraph and a bad example. That each trace in crash_repro/ breaks the rule on
// its last line with its patch, and none without, is tested in ci/faults.
#include "base/file.h"
#include "base/tests/suite.h"
#include "check/finding.h"

#include <string.h>

static void read_all(const char *path, struct text *contents)
{
    struct text error = {0};
    string_list entries = {0};
    if (file_is_folder(path))
        ck_assert(folder_list(path, &entries, &error));
    else
        ck_assert(file_read(path, 1 << 20, contents, &error));
    VECTOR_EACH(entry, &entries)
        read_all(*entry, contents);
    strings_free(&entries);
}

static void assert_names_rules(const char *path, enum rule first, const char *before,
                               const char *after)
{
    struct text contents = {0}, missing = {0};
    read_all(path, &contents);
    for (enum rule rule = first; rule < RULE_COUNT; rule++) {
        char *wanted = text_format("%s%s%s", before, rule_name(rule), after);
        if (!strstr(text_string(&contents), wanted))
            text_printf(&missing, " %s", rule_name(rule));
        free(wanted);
    }
    text_free(&contents);
    ck_assert_msg(missing.length == 0, "%s lacks%s", path, missing.bytes);
}

START_TEST(every_rule_is_documented)
{
    assert_names_rules(SOURCE_ROOT "/docs/rules.md", 0, "| `", "` |");
}
END_TEST

// A wrong written result needs no bug; run/tests has that example.
START_TEST(every_rule_has_a_seeded_bug)
{
    assert_names_rules(SOURCE_ROOT "/crash_repro", RULE_UNEXPECTED + 1, "\n# ", " ");
}
END_TEST

TEST_MAIN("examples", every_rule_is_documented, every_rule_has_a_seeded_bug)
