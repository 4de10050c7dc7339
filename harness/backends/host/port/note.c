#include "backends/host/port/note.h"

#include <stdbool.h>
#include <stdint.h>

static void add_character(struct note *note, char character)
{
    if (note->length < sizeof note->text - 1)
        note->text[note->length++] = character;
    note->text[note->length] = 0;
}

static void add_at_most(struct note *note, const char *words, unsigned limit)
{
    for (unsigned i = 0; i < limit && i < sizeof note->text && words[i]; i++)
        add_character(note, words[i]);
}

void vmfuzz_note_add(struct note *note, const char *words)
{
    add_at_most(note, words, sizeof note->text);
}

static void add_number(struct note *note, uint64_t number, unsigned base)
{
    if (number >= base)
        add_number(note, number / base, base);
    add_character(note, "0123456789abcdef"[number % base]);
}

static bool is_among(char character, const char *choices)
{
    while (*choices && *choices != character)
        choices++;
    return *choices != 0;
}

struct conversion {
    char letter;
    bool prefixed;
    unsigned longs, precision;
};

// Moves `format` from just past the percent sign to the letter.
static struct conversion read_conversion(const char **format, va_list *arguments)
{
    struct conversion conversion = {.precision = UINT32_MAX};
    for (bool precise = false; is_among(**format, "#-+ .*0123456789hlzjt"); ++*format) {
        char character = **format;
        unsigned star = character == '*' ? va_arg(*arguments, unsigned) : 0;
        conversion.longs += character == 'j' ? 2 : is_among(character, "lzt");
        conversion.prefixed |= character == '#';
        precise |= character == '.';
        if (precise && is_among(character, ".*"))
            conversion.precision = star;
        else if (precise && is_among(character, "0123456789"))
            conversion.precision = conversion.precision * 10 + (unsigned)(character - '0');
    }
    conversion.letter = **format;
    return conversion;
}

static void add_argument(struct note *note, struct conversion conversion, va_list *arguments)
{
    char letter = conversion.letter;
    if (letter == 's') {
        add_at_most(note, va_arg(*arguments, const char *) ?: "(null)", conversion.precision);
        return;
    }
    bool is_word = conversion.longs || letter == 'p';
    bool wide = conversion.longs > 1 || (is_word && sizeof(long) == sizeof(uint64_t)),
         hexadecimal = is_among(letter, "xXp");
    uint64_t value = wide ? va_arg(*arguments, uint64_t) : va_arg(*arguments, unsigned);
    int64_t with_sign = wide ? (int64_t)value : (int32_t)value;
    bool negative = is_among(letter, "di") && with_sign < 0;
    if (negative || letter == 'p' || (hexadecimal && conversion.prefixed))
        vmfuzz_note_add(note, negative ? "-" : "0x");
    if (letter == 'c')
        add_character(note, (char)value);
    else
        add_number(note, negative ? -(uint64_t)with_sign : value, hexadecimal ? 16 : 10);
}

void vmfuzz_note_vprintf(struct note *note, const char *format, va_list arguments)
{
    va_list rest;
    va_copy(rest, arguments);
    for (; *format; format++) {
        const char *start = format;
        if (*format != '%' || *++format == '%') {
            add_character(note, *format);
            continue;
        }
        struct conversion conversion = read_conversion(&format, &rest);
        if (!is_among(conversion.letter, "scdiuxXp")) {
            vmfuzz_note_add(note, start);
            break;
        }
        add_argument(note, conversion, &rest);
    }
    va_end(rest);
}

void vmfuzz_note_printf(struct note *note, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vmfuzz_note_vprintf(note, format, arguments);
    va_end(arguments);
}
