#include "library.h"

#include <stdint.h>

size_t string_length(const char *string)
{
    size_t length = 0;
    while (string[length])
        length++;
    return length;
}

bool string_equal(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return *a == *b;
}

unsigned string_split(char *line, char **words, unsigned limit)
{
    unsigned count = 0;
    for (char *next = line; *next; next++) {
        if (*next == ' ')
            *next = '\0';
        else if ((next == line || !next[-1]) && count++ < limit)
            words[count - 1] = next;
    }
    return count;
}

struct output {
    char *next, *last;
};

struct conversion {
    bool left;
    char padding;
    unsigned width, longs;
    char letter;
};

static void put(struct output *output, char character)
{
    if (output->next < output->last)
        *output->next++ = character;
}

static void put_field(struct output *output, const struct conversion *how, const char *text)
{
    size_t length = string_length(text);
    for (size_t i = length; !how->left && i < how->width; i++)
        put(output, how->padding);
    while (*text)
        put(output, *text++);
    for (size_t i = length; how->left && i < how->width; i++)
        put(output, ' ');
}

static void put_number(struct output *output, const struct conversion *how, int64_t number)
{
    bool negative = how->letter == 'd' && number < 0;
    uint64_t rest = negative ? -(uint64_t)number : (uint64_t)number;
    unsigned base = how->letter == 'x' ? 16 : 10;
    char digits[24] = {0}, *first = &digits[sizeof digits - 1];
    do
        *--first = "0123456789abcdef"[rest % base];
    while (rest /= base);
    if (negative)
        *--first = '-';
    put_field(output, how, first);
}

static int64_t take_number(const struct conversion *how, va_list *arguments)
{
    if (how->longs == 2 || (how->longs == 1 && sizeof(long) == sizeof(int64_t)))
        return va_arg(*arguments, int64_t);
    unsigned number = va_arg(*arguments, unsigned);
    return how->letter == 'd' ? (int64_t)(int)number : (int64_t)number;
}

// Returns where its letter is.
static const char *read_conversion(const char *format, struct conversion *how)
{
    *how = (struct conversion){.left = *format == '-', .padding = *format == '0' ? '0' : ' '};
    for (format += how->left; *format >= '0' && *format <= '9'; format++)
        how->width = 10 * how->width + (*format - '0');
    for (; *format == 'l'; format++)
        how->longs++;
    how->letter = *format;
    return format;
}

size_t string_format(char *buffer, size_t size, const char *format, va_list arguments)
{
    struct output output = {buffer, buffer + size - 1};
    va_list rest;
    va_copy(rest, arguments);
    for (struct conversion how; *format; format++) {
        if (*format != '%') {
            put(&output, *format);
            continue;
        }
        format = read_conversion(format + 1, &how);
        if (how.letter == 's')
            put_field(&output, &how, va_arg(rest, const char *));
        else if (how.letter == 'c')
            put(&output, (char)va_arg(rest, int));
        else
            put_number(&output, &how, take_number(&how, &rest));
    }
    va_end(rest);
    *output.next = '\0';
    return (size_t)(output.next - buffer);
}
