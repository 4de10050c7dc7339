#include "trace/scan.h"

#include "interface/operation.h"
#include "trace/decode.h"

#include <string.h>

enum {
    BLANK = 1,
    LINE_END = 2,
    COMMENT = 4,
    QUOTE = 8,
    EQUALS = 16,
};

// 0x1a is the end-of-file mark of old DOS editors.
static const uint8_t classes[256] = {
    [' '] = BLANK,     ['\t'] = BLANK,    ['\v'] = BLANK,  ['\f'] = BLANK, [0x1a] = BLANK,
    ['\n'] = LINE_END, ['\r'] = LINE_END, ['#'] = COMMENT, ['"'] = QUOTE,  ['='] = EQUALS,
};

static const char *skip_until(const char *at, const char *end, unsigned wanted)
{
    while (at < end && !(classes[(uint8_t)*at] & wanted))
        at++;
    return at;
}

static bool is_arrow(const char *at, const char *end)
{
    return end - at >= 2 && at[0] == '=' && at[1] == '>';
}

static const char *word_end(const char *at, const char *end)
{
    if (is_arrow(at, end))
        return at + 2;
    for (;; at++) {
        at = skip_until(at, end, ~0U);
        if (at < end && *at == '"')
            at = skip_until(at + 1, end, QUOTE | LINE_END);
        if (at == end || !(classes[(uint8_t)*at] & (QUOTE | EQUALS)) || is_arrow(at, end))
            return at;
    }
}

static void find_word(struct scanner *scanner, const char *at)
{
    while (at < scanner->end && classes[(uint8_t)*at] == BLANK)
        at++;
    scanner->word = (struct word){at, (size_t)(word_end(at, scanner->end) - at)};
}

void scan_start(struct scanner *scanner, const char *text, size_t length, const char *name,
                struct text *error)
{
    *scanner = (struct scanner){
        .line_start = text, .end = text + length, .line = 1, .name = name, .error = error};
    find_word(scanner, text);
}

struct word scan_take(struct scanner *scanner)
{
    struct word word = scanner->word;
    find_word(scanner, word.start + word.length);
    return word;
}

bool scan_at_suffix(const struct scanner *scanner)
{
    struct word word = scanner->word;
    return word.length == 0 || word_is(word, "concurrent") ||
           (word.start[0] != '"' && memchr(word.start, '=', word.length));
}

bool scan_next_line(struct scanner *scanner)
{
    const char *at = skip_until(scanner->word.start, scanner->end, LINE_END);
    if (at == scanner->end)
        return false;
    at += at[0] == '\r' && at + 1 < scanner->end && at[1] == '\n' ? 2 : 1;
    scanner->line_start = at;
    scanner->line++;
    find_word(scanner, at);
    return true;
}

bool scan_fail(struct scanner *scanner, struct word word, const char *format, ...)
{
    // A character that cannot be seen or printed is the real cause, whatever was expected.
    size_t sound = 0;
    while (sound < word.length && word.start[sound] >= ' ' && word.start[sound] < DECODE_FOREIGN)
        sound++;
    const char *place = word.start + (sound < word.length ? sound : 0);
    if (scanner->name)
        text_printf(scanner->error, "%s:%u:%zu: ", scanner->name, scanner->line,
                    (size_t)(place - scanner->line_start) + 1);
    if (sound < word.length)
        return text_fail(scanner->error, "only printable ASCII is allowed outside comments");
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(scanner->error, format, arguments);
    va_end(arguments);
    return false;
}

static unsigned digit_value(char character)
{
    char lower = scan_lower(character);
    if (lower >= '0' && lower <= '9')
        return (unsigned)(lower - '0');
    return lower >= 'a' && lower <= 'f' ? (unsigned)(lower - 'a' + 10) : 16;
}

// The shift that "K", "MB" or "GiB" stands for, or -1.
static int unit_shift(struct word unit)
{
    static const char letters[] = {'k', 'm', 'g', 't'};
    if (unit.length == 0)
        return 0;
    const char *letter = memchr(letters, scan_lower(unit.start[0]), sizeof letters);
    struct word rest = {unit.start + 1, unit.length - 1};
    if (!letter || !(rest.length == 0 || word_is(rest, "b") || word_is(rest, "ib")))
        return -1;
    return 10 * (int)(letter - letters + 1);
}

bool scan_number(struct scanner *scanner, struct word word, const char *what, uint64_t least,
                 uint64_t most, uint64_t *value)
{
    const char *at = word.start, *end = word.start + word.length;
    bool negative = at < end && *at == '-';
    at += at < end && (*at == '-' || *at == '+');
    unsigned base = end - at > 2 && at[0] == '0' && scan_lower(at[1]) == 'x' ? 16 : 10;
    at += base == 16 ? 2 : 0;

    const char *digits = at;
    uint64_t number = 0;
    bool overflow = false;
    for (; at < end && digit_value(*at) < base; at++) {
        overflow |= __builtin_mul_overflow(number, base, &number);
        overflow |= __builtin_add_overflow(number, digit_value(*at), &number);
    }
    int shift = unit_shift((struct word){at, (size_t)(end - at)});
    if (word.length == 0)
        return scan_fail(scanner, word, "%s is missing", what);
    if (at == digits || shift < 0)
        return scan_fail(scanner, word, "%s must be a number, not '%.*s'", what, WORD_QUOTE(word));
    if (overflow || number > UINT64_MAX >> shift)
        return scan_fail(scanner, word, "'%.*s' does not fit in 64 bits", WORD_QUOTE(word));
    *value = negative ? -(number << shift) : number << shift;
    if (*value < least || *value > most)
        return scan_fail(scanner, word, "%s must be from %lu to %lu, not %.*s", what, least, most,
                         WORD_QUOTE(word));
    return true;
}

bool scan_permissions(struct scanner *scanner, struct word word, uint64_t allowed, uint64_t *value)
{
    static const char letters[] = {'r', 'w', 'x', 'u'};
    *value = 0;
    if (word_is(word, "none"))
        return true;
    bool sound = word.length > 0;
    for (size_t i = 0; sound && i < word.length; i++) {
        const char *letter = memchr(letters, scan_lower(word.start[i]), sizeof letters);
        uint64_t bit = letter ? (uint64_t)ENTRY_R << (letter - letters) : 0;
        sound = word.start[i] == '-' || (bit & allowed & ~*value); // as in `r-x`
        *value |= bit;
    }
    return sound ||
           scan_fail(scanner, word, "permissions are letters of '%s' or 'none', not '%.*s'",
                     allowed & ENTRY_U ? "rwxu" : "rwx", WORD_QUOTE(word));
}

// Returns how many characters stand for the key, or 0 if they stand for none.
static size_t read_key(const char *at, size_t room, uint64_t *key)
{
    *key = (uint8_t)at[0];
    if (at[0] != '\\')
        return at[0] != '"' && at[0] >= ' ' && at[0] < DECODE_FOREIGN;
    if (room >= 2 && (at[1] == 'r' || at[1] == 'n')) {
        *key = at[1] == 'r' ? '\r' : '\n';
        return 2;
    }
    if (room < 4 || at[1] != 'x' || digit_value(at[2]) > 15 || digit_value(at[3]) > 15)
        return 0;
    *key = 16 * digit_value(at[2]) + digit_value(at[3]);
    return 4;
}

bool scan_keys(struct scanner *scanner, struct word word, uint64_t *value)
{
    if (word.length < 2 || word.start[0] != '"' || word.start[word.length - 1] != '"')
        return scan_fail(scanner, word, "keys stand between quotes, as in \"ls\\r\"");
    *value = 0;
    for (size_t at = 1, count = 0, used; at < word.length - 1; at += used, count++) {
        uint64_t key;
        used = read_key(word.start + at, word.length - 1 - at, &key);
        if (!used)
            return scan_fail(scanner, word, "write a special key as \\r, \\n or \\xNN");
        if (count == sizeof *value)
            return scan_fail(scanner, word, "one step types at most %zu keys", sizeof *value);
        *value |= key << 8 * count;
    }
    return true;
}

size_t word_find(struct word word, const char *const *names, size_t count)
{
    size_t i = 0;
    while (i < count && !(names[i] && word_is(word, names[i])))
        i++;
    return i;
}

struct word word_split(struct word *rest, char separator, bool *found)
{
    const char *at = memchr(rest->start, separator, rest->length);
    struct word first = {rest->start, at ? (size_t)(at - rest->start) : rest->length};
    size_t used = first.length + (at != NULL);
    *rest = (struct word){rest->start + used, rest->length - used};
    if (found)
        *found = at != NULL;
    return first;
}
