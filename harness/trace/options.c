#include "trace/options.h"

#include "trace/emit.h"
#include "trace/syntax.h"

#include <string.h>

enum {
    ASID_BITS_LIMIT = 16,
};

static bool parse_mode(struct scanner *scanner, struct word word, struct machine_options *options)
{
    size_t mode = word_find(word, syntax_modes, MODE_COUNT);
    if (mode == MODE_COUNT)
        return scan_fail(scanner, word, "mode must be sv32, sv39, sv48 or sv57, not '%.*s'",
                         WORD_QUOTE(word));
    options->mode = (enum paging_mode)mode;
    return true;
}

static bool parse_layout(struct scanner *scanner, struct word word, struct machine_options *options)
{
    size_t layout = word_find(word, syntax_layouts, LAYOUT_COUNT);
    if (layout == LAYOUT_COUNT)
        return scan_fail(scanner, word, "layout must be flat, holes or far, not '%.*s'",
                         WORD_QUOTE(word));
    options->layout = (enum ram_layout)layout;
    return true;
}

static bool parse_ram(struct scanner *scanner, struct word word, struct machine_options *options)
{
    uint64_t bytes = 0;
    if (!scan_number(scanner, word, "ram", 0, UINT64_MAX, &bytes))
        return false;
    if (bytes < RAM_MINIMUM || bytes > RAM_MAXIMUM || bytes % FRAME_SIZE)
        return scan_fail(scanner, word, "ram must be whole 4K pages from %luM to %luG, not %.*s",
                         RAM_MINIMUM >> 20, RAM_MAXIMUM >> 30, WORD_QUOTE(word));
    options->ram = bytes;
    return true;
}

static bool parse_harts(struct scanner *scanner, struct word word, struct machine_options *options)
{
    uint64_t harts = 0;
    if (!scan_number(scanner, word, "harts", 1, HART_LIMIT, &harts))
        return false;
    options->harts = (unsigned)harts;
    return true;
}

static bool parse_asids(struct scanner *scanner, struct word word, struct machine_options *options)
{
    uint64_t bits = 0;
    if (!scan_number(scanner, word, "asid-bits", 0, ASID_BITS_LIMIT, &bits))
        return false;
    options->asids = 1U << bits;
    return true;
}

static bool parse_switch(struct scanner *scanner, struct word word, const char *name,
                         unsigned *is_on)
{
    if (!word_is(word, "on") && !word_is(word, "off"))
        return scan_fail(scanner, word, "%s must be on or off, not '%.*s'", name, WORD_QUOTE(word));
    *is_on = word_is(word, "on");
    return true;
}

static bool parse_strict(struct scanner *scanner, struct word word, struct machine_options *options)
{
    return parse_switch(scanner, word, "strict", &options->strict);
}

static bool parse_posix(struct scanner *scanner, struct word word, struct machine_options *options)
{
    return parse_switch(scanner, word, "posix", &options->posix);
}

static bool parse_firmware(struct scanner *scanner, struct word word,
                           struct machine_options *options)
{
    size_t firmware = word_find(word, syntax_firmwares, FIRMWARE_COUNT);
    if (firmware == FIRMWARE_COUNT)
        return scan_fail(scanner, word, "firmware must be opensbi or none, not '%.*s'",
                         WORD_QUOTE(word));
    options->firmware = (enum firmware)firmware;
    return true;
}

static const struct {
    const char *name;
    bool (*parse)(struct scanner *scanner, struct word word, struct machine_options *options);
} parsers[] = {
    {"mode", parse_mode},         {"layout", parse_layout},   {"ram", parse_ram},
    {"harts", parse_harts},       {"asid-bits", parse_asids}, {"strict", parse_strict},
    {"firmware", parse_firmware}, {"posix", parse_posix},
};

bool options_parse(struct scanner *scanner, struct word name, struct word value,
                   struct machine_options *options)
{
    for (size_t i = 0; i < COUNT_OF(parsers); i++)
        if (word_is(name, parsers[i].name))
            return parsers[i].parse(scanner, value, options);
    return scan_fail(scanner, name,
                     "unknown option '%.*s'; there are mode, layout, ram, harts, asid-bits, "
                     "strict, posix, firmware and backend",
                     WORD_QUOTE(name));
}

bool options_set(struct machine_options *options, const char *name, const char *value,
                 struct text *error)
{
    struct scanner placeless = {.error = error};
    return options_parse(&placeless, (struct word){name, strlen(name)},
                         (struct word){value, strlen(value)}, options);
}

void options_complete(struct machine_options *options, const struct machine_options *defaults)
{
    options->mode = options->mode ? options->mode : defaults->mode;
    options->layout = options->layout ? options->layout : defaults->layout;
    options->ram = options->ram ? options->ram : defaults->ram;
    options->harts = options->harts ? options->harts : defaults->harts;
    options->asids = options->asids ? options->asids : defaults->asids;
    options->strict = options->strict ? options->strict : defaults->strict;
    options->posix = options->posix ? options->posix : defaults->posix;
    options->firmware = options->firmware ? options->firmware : defaults->firmware;
}

bool options_equal(const struct machine_options *a, const struct machine_options *b)
{
    return a->mode == b->mode && a->layout == b->layout && a->ram == b->ram &&
           a->harts == b->harts && a->asids == b->asids && a->strict == b->strict &&
           a->posix == b->posix && a->firmware == b->firmware;
}

static char *emit_size(char *at, uint64_t bytes)
{
    const char *unit = "KMG";
    for (bytes >>= 10; bytes % 1024 == 0 && unit[1]; bytes >>= 10)
        unit++;
    at = emit_decimal(at, bytes);
    *at++ = *unit;
    return at;
}

void options_print(const struct machine_options *options, struct text *out)
{
    char lines[EMIT_ROOM];
    char *at = lines;
    if (options->mode)
        at = emit_string(emit_string(at, "\noption mode "), syntax_modes[options->mode]);
    if (options->layout)
        at = emit_string(emit_string(at, "\noption layout "), syntax_layouts[options->layout]);
    if (options->ram)
        at = emit_size(emit_string(at, "\noption ram "), options->ram);
    if (options->harts)
        at = emit_decimal(emit_string(at, "\noption harts "), options->harts);
    if (options->asids)
        at = emit_decimal(emit_string(at, "\noption asid-bits "), __builtin_ctz(options->asids));
    if (options->strict)
        at = emit_string(at, "\noption strict on");
    if (options->posix)
        at = emit_string(at, "\noption posix on");
    if (options->firmware)
        at = emit_string(emit_string(at, "\noption firmware "), firmware_name(options->firmware));
    *at++ = '\n';
    text_append(out, lines + 1, (size_t)(at - lines) - 1); // newlines end lines, not start them
}
