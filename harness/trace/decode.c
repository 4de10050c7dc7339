#include "trace/decode.h"

#include "base/memory.h"

#include <stdint.h>

#define END_OF_FILE '\x1a' // which DOS writes

struct encoding {
    unsigned width; // bytes in a code unit
    bool big_endian;
};

static const struct {
    uint32_t first, last;
    char ascii; // 0 drops it
} lookalikes[] = {
    {0x0085, 0x0085, '\n'}, {0x00a0, 0x00a0, ' '}, {0x2000, 0x200a, ' '},  {0x200b, 0x200f, 0},
    {0x2010, 0x2013, '-'},  {0x201c, 0x201d, '"'}, {0x2028, 0x2029, '\n'}, {0x202f, 0x202f, ' '},
    {0x2060, 0x2060, 0},    {0x2212, 0x2212, '-'}, {0x3000, 0x3000, ' '},  {0xdc00, 0xdfff, 0},
    {0xfeff, 0xfeff, 0},
};

bool decode_is_needless(const void *bytes, size_t length)
{
    const uint8_t *text = bytes;
    uint8_t seen = 0;
    for (size_t i = 0; i < length; i++)
        seen |= text[i] | (uint8_t)(text[i] - 1);
    return seen < 0x80;
}

static uint32_t read_unit(const uint8_t *bytes, struct encoding encoding)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < encoding.width; i++)
        unit = unit << 8 | bytes[encoding.big_endian ? i : encoding.width - 1 - i];
    return unit;
}

// A trace starts with a mark or with ASCII, so its first unit gives the encoding away.
static struct encoding detect(const uint8_t *bytes, size_t length)
{
    static const struct encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t i = 0; i < COUNT_OF(wide); i++) {
        uint32_t first = length >= wide[i].width ? read_unit(bytes, wide[i]) : 0;
        if (first == 0xfeff || (first > 0 && first <= 0xa0))
            return wide[i];
    }
    return (struct encoding){1, false};
}

// Returns the bytes used. One that starts no UTF-8 sequence is taken to be of a Latin code page,
// where only the non-breaking space is the same in all.
static size_t read_utf8(const uint8_t *bytes, size_t length, uint32_t *character)
{
    size_t size = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : bytes[0] >= 0xc2 ? 2 : 1;
    uint32_t value = bytes[0] & (0x7f >> size);
    size_t used = 1;
    for (; used < size && used < length && (bytes[used] & 0xc0) == 0x80; used++)
        value = value << 6 | (bytes[used] & 0x3f);
    if (size > 1 && used == size && value >= 0x80) {
        *character = value;
        return size;
    }
    *character = bytes[0] < 0x80 || bytes[0] == 0xa0 ? bytes[0] : DECODE_FOREIGN;
    return 1;
}

// The ASCII character that stands for it, 0 if it is to be dropped, or DECODE_FOREIGN.
static char ascii_of(uint32_t character)
{
    for (size_t i = 0; character >= 0x80 && i < COUNT_OF(lookalikes); i++)
        if (character >= lookalikes[i].first && character <= lookalikes[i].last)
            return lookalikes[i].ascii;
    return character > 0 && character < 0x80 ? (char)character : DECODE_FOREIGN;
}

static void add_utf8(struct text *out, uint32_t character)
{
    unsigned more = 1 + (character >= 0x800) + (character >= 0x10000);
    text_printf(out, "%c", (0xff80 >> more | character >> 6 * more) & 0xff);
    while (more-- > 0)
        text_printf(out, "%c", 0x80 | (character >> 6 * more & 0x3f));
}

static void decode(const uint8_t *text, size_t length, bool keep_foreign, struct text *out)
{
    struct encoding encoding = detect(text, length);
    size_t at = 0;
    for (size_t used; length - at >= encoding.width; at += used) {
        uint32_t character = read_unit(text + at, encoding);
        used = encoding.width > 1 ? encoding.width : read_utf8(text + at, length - at, &character);
        char ascii = ascii_of(character);
        bool kept = keep_foreign && ascii == DECODE_FOREIGN;
        if (kept && encoding.width == 1 && character)
            text_append(out, text + at, used);
        else if (kept && character >= 0x80)
            add_utf8(out, character);
        else if (ascii)
            text_append(out, &ascii, 1);
    }
    if (at < length)
        text_printf(out, "%c", DECODE_FOREIGN);
}

void decode_text(const void *bytes, size_t length, struct text *out)
{
    decode(bytes, length, false, out);
}

void decode_lines(const void *bytes, size_t length, struct text *out)
{
    struct text decoded = {0};
    decode(bytes, length, true, &decoded);
    for (const char *next = text_string(&decoded); *next; next++)
        if (*next != END_OF_FILE && (next[0] != '\r' || next[1] != '\n'))
            text_append(out, *next == '\r' ? "\n" : next, 1);
    text_free(&decoded);
}
