// The command line, its help, its manual page and its completion.

#include "tests/drive.h"

#include <string.h>

START_TEST(each_mistake_is_named_and_does_nothing)
{
    static const struct {
        const char *words[4], *message;
    } mistakes[] = {
        {{NULL}, "which command?"},
        {{"fuz"}, "unknown command 'fuz'"},
        {{"fuzz", "--tim", "1"}, "unknown option --tim"},
        {{"fuzz", "-x"}, "unknown option -x"},
        {{"fuzz", "--time"}, "--time needs a value"},
        {{"fuzz", "--out", "--first"}, "--out needs a value"},
        {{"fuzz", "--time", "soon"}, "not 'soon'"},
        {{"fuzz", "--time=0"}, "not '0'"},
        {{"fuzz", "--jobs", "0"}, "from 1 to"},
        {{"fuzz", "--seed", "-1"}, "not '-1'"},
        {{"fuzz", "--seed", "99999999999999999999"}, "takes a number"},
        {{"fuzz", "--engine", "honggfuzz"}, "libfuzzer|afl|random|both"},
        {{"fuzz", "--first=yes"}, "takes no value"},
        {{"fuzz", "--mode", "sv64"}, "--mode: "},
        {{"fuzz", "--harts", "9"}, "--harts: "},
        {{"fuzz", "--repeat", "2"}, "fuzz does not take --repeat"},
        {{"fuzz", "xv6"}, "goes after --kernel"},
        {{"fuzz", "--kernel", "nowhere"}, "--kernel nowhere: No such file"},
        {{"fuzz", "--known", "nothing"}, "cannot read nothing"},
        {{"fuzz", "--junit", "no/such.xml"}, "cannot write no/such.xml"},
        {{"replay"}, "needs TRACE"},
        {{"replay", "."}, "no .trace file"},
        {{"replay", "absent.trace"}, "absent.trace"},
        {{"report", "."}, "holds no campaign"},
        {{"merge", "."}, "not the folder of a campaign"},
    };
    drive_begin();
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        const char *const *words = mistakes[i].words;
        struct command_run *run = RUN(2, words[0], words[1], words[2]);
        ASSERT_HAS(run->errors.bytes, mistakes[i].message);
        ck_assert_str_eq(run->output.bytes, "");
    }
    string_list left = {0};
    ck_assert(folder_list(".", &left, &(struct text){0}) && !left.count);
}
END_TEST

START_TEST(an_error_is_json_too_whatever_its_bytes)
{
    ASSERT_HAS(field_text(drive_json(RUN(2, "replay", "caf\xe9\033.trace", "--json")), "error"),
               "caf\\xe9\\x1b.trace");
}
END_TEST

START_TEST(options_go_anywhere_in_either_form)
{
    struct command_run *run = RUN(0, "--json", "replay", ROUND, "--repeat=3", "--checks", "none");
    ck_assert_int_eq(field_integer(drive_json(run), "cases"), 3);
    ck_assert_int_eq(field_integer(drive_json(run), "steps"), 24);
}
END_TEST

START_TEST(results_that_cannot_be_written_are_an_error)
{
    struct command_run *run = drive_expect(
        drive_start(WORDS("sh", "-c", "\"$0\" replay \"$1\" >/dev/full", VMFUZZ, ROUND)), 2);
    ASSERT_HAS(run->errors.bytes, "cannot write the results");
}
END_TEST

// Each word that begins an indented line, up to the first empty line.
static void listed_words(const char *text, string_list *words)
{
    for (const char *line = strchr(text, '\n') + 1; *line != '\n'; line = strchr(line, '\n') + 1)
        if (line[2] != ' ')
            *VECTOR_PUSH(words) = text_format("%.*s", (int)strcspn(line + 2, " \n"), line + 2);
}

START_TEST(the_manual_page_and_the_docs_have_all_that_help_has)
{
    struct text page = {0};
    for (const char *next = drive_read(SOURCE_ROOT "/harness/cli/vmfuzz.1"); *next; next++)
        text_append(&page, next, *next != '\\');
    const char *docs = drive_read(SOURCE_ROOT "/docs/commands.md");
    string_list commands = {0}, words = {0};
    listed_words(strstr(RUN(0, "--help")->output.bytes, "commands:"), &commands);
    VECTOR_EACH(command, &commands) {
        strings_add(&words, *command);
        listed_words(strstr(RUN(0, *command, "--help")->output.bytes, "\noptions") + 1, &words);
    }
    ck_assert_uint_gt(words.count, 60);
    VECTOR_EACH(word, &words) {
        ASSERT_HAS(text_string(&page), *word);
        ASSERT_HAS(docs, *word);
    }
}
END_TEST

static const char *complete(const char *line)
{
    static const char script[] =
        "source \"$1\"; COMP_WORDS=(\"$0\" $2); COMP_CWORD=$((${#COMP_WORDS[@]} - 1));"
        "_vmfuzz \"$0\" \"${COMP_WORDS[-1]}\" \"${COMP_WORDS[-2]}\"; echo -n \"${COMPREPLY[*]}\"";
    return drive_expect(drive_start(WORDS("bash", "-c", script, VMFUZZ,
                                          (SOURCE_ROOT "/harness/cli/completion.bash"), line)),
                        0)
        ->output.bytes;
}

START_TEST(bash_completes_commands_options_and_choices)
{
    ck_assert_str_eq(complete("rep"), "replay report");
    ck_assert_str_eq(complete("fuzz --e"), "--engine --elf");
    ck_assert_str_eq(complete("replay --mode sv3"), "sv32 sv39");
    ck_assert_str_eq(complete("replay cor"), "");
}
END_TEST

TEST_MAIN("usage", each_mistake_is_named_and_does_nothing, an_error_is_json_too_whatever_its_bytes,
          options_go_anywhere_in_either_form, results_that_cannot_be_written_are_an_error,
          the_manual_page_and_the_docs_have_all_that_help_has,
          bash_completes_commands_options_and_choices)
