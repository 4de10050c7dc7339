#include "backends/host/compile/flags.h"

#include "backends/host/compile/words.h"
#include "trace/decode.h"

#include <ctype.h>
#include <fnmatch.h>
#include <string.h>

// The file may be there for an editor, and name the real machine.
static const char riscv_flags[] = "@(--target=*|-march=*|-mabi=*|-mcmodel=*|-m?(no-)relax|-O*)";

static bool continues_character(char byte)
{
    return (byte & 0xc0) == 0x80;
}

// A path may hold letters that mean nothing to a trace, and they must stay the bytes that they are.
static void decode_keeping_letters(const char *bytes, size_t length, struct text *out)
{
    struct text decoded = {0};
    for (size_t size; length; bytes += size, length -= size) {
        for (size = 1; bytes[0] & 0x80 && size < length && continues_character(bytes[size]);)
            size++;
        text_clear(&decoded);
        decode_text(bytes, size, &decoded);
        if (strchr(text_string(&decoded), DECODE_FOREIGN))
            text_append(out, bytes, size);
        else
            text_add(out, text_string(&decoded));
    }
    text_free(&decoded);
}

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

bool flags_parse(const char *bytes, size_t length, string_list *flags, struct text *error)
{
    struct text lines = {0};
    if (memchr(bytes, 0, length)) // as in UTF-16
        decode_text(bytes, length, &lines);
    else
        decode_keeping_letters(bytes, length, &lines);
    bool good = true;
    for (char *rest = lines.bytes; rest && good;) {
        const char *line = trim(strsep(&rest, "\r\n\x1a"));
        good = !strchr(line, DECODE_FOREIGN) ||
               text_fail(error,
                         "compile_flags.txt has a character that is not ASCII after \"%.*s\": save "
                         "the file as UTF-8",
                         (int)(strchr(line, DECODE_FOREIGN) - line), line);
        add_line(line, flags);
    }
    text_free(&lines);
    return good;
}
