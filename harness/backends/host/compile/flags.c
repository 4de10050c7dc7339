#include "backends/host/compile/flags.h"

#include "backends/host/compile/words.h"
#include "trace/decode.h"

#include <ctype.h>
#include <fnmatch.h>
#include <string.h>

// The file may be there for an editor, and name the real machine.
static const char riscv_flags[] = "@(--target=*|-march=*|-mabi=*|-mcmodel=*|-m?(no-)relax|-O*)";

// Without a comment, and without blanks at either end.
static char *trim(char *line)
{
    size_t length = 0;
    line += strspn(line, " \t\f\v");
    for (bool quoted = false; line[length]; quoted ^= line[length++] == '"')
        if (!quoted && line[length] == '#' && (!length || isblank(line[length - 1])))
            break;
    while (length && isspace((unsigned char)line[length - 1]))
        length--;
    line[length] = 0;
    return line;
}

// clang's own tools read one argument a line. A line such as `-I include -DDEBUG` is taken too.
static void add_line(const char *line, string_list *flags)
{
    string_list words = {0};
    if (fnmatch("@(-[DIU]|-i+([a-z]))[ \t]*", line, FNM_EXTMATCH) == 0 ||
        fnmatch("*[ \t]-*", line, 0) == 0 || !strpbrk(line, " \"'\\"))
        words_split(line, &words);
    else
        strings_add(&words, line);
    VECTOR_EACH(word, &words)
        if (fnmatch(riscv_flags, *word, FNM_EXTMATCH) != 0)
            strings_add(flags, *word);
    strings_free(&words);
}

void flags_parse(const char *bytes, size_t length, string_list *flags)
{
    struct text lines = {0};
    decode_lines(bytes, length, &lines);
    for (char *rest = lines.bytes; rest;)
        add_line(trim(strsep(&rest, "\n")), flags);
    text_free(&lines);
}
