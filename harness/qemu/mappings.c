#include "qemu/mappings.h"

#include "machine/geometry.h"

#include <inttypes.h>
#include <string.h>

static bool continues(const struct stretch *last, const struct stretch *next)
{
    return last->address + last->size == next->address &&
           last->physical + last->size == next->physical &&
           strcmp(last->attributes, next->attributes) == 0;
}

void mappings_add(stretch_list *list, const struct stretch *next)
{
    if (list->count && continues(&list->items[list->count - 1], next))
        list->items[list->count - 1].size += next->size;
    else
        *VECTOR_PUSH(list) = *next;
}

struct stretch mappings_stretch_of(const struct run_mapping *leaf)
{
    struct stretch stretch = {leaf->address, leaf->physical, leaf->size, ""};
    entry_letters(leaf->entry, stretch.attributes);
    return stretch;
}

static void add_leaf(void *list, const struct run_mapping *leaf)
{
    struct stretch stretch = mappings_stretch_of(leaf);
    mappings_add(list, &stretch);
}

bool mappings_from_host(struct runner *runner, unsigned space, stretch_list *list)
{
    return run_mappings(runner, space, add_leaf, list);
}

// Returns the next line, or NULL if this one is not a mapping.
static const char *read_line(const char *line, struct stretch *stretch)
{
    const size_t letters = sizeof stretch->attributes - 1;
    char *rest;
    stretch->address = strtoull(line, &rest, 16);
    stretch->physical = strtoull(rest, &rest, 16);
    stretch->size = strtoull(rest, &rest, 16);
    if (!stretch->size || *rest++ != ' ' || strspn(rest, "rwxugad-") != letters)
        return NULL;
    memcpy(stretch->attributes, rest, letters);
    return rest + letters + strspn(rest + letters, "\r\n");
}

bool mappings_from_listing(const char *listing, stretch_list *list, struct text *error)
{
    const char *rule = strstr(listing, "\n---"); // under the names of the columns
    const char *line = rule ? rule + strspn(rule, "- \r\n") : NULL;
    for (struct stretch stretch = {0}; line && *line && (line = read_line(line, &stretch));)
        mappings_add(list, &stretch);
    return line || text_fail(error, "cannot read QEMU's `info mem`, which starts: %.200s", listing);
}

static void describe(const char *side, const stretch_list *list, size_t index, struct text *out)
{
    if (index == list->count) {
        text_printf(out, "%s: nothing more\n", side);
        return;
    }
    const struct stretch *stretch = &list->items[index];
    text_printf(out, "%s: 0x%" PRIx64 " to 0x%" PRIx64 ", size 0x%" PRIx64 ", %s\n", side,
                stretch->address, stretch->physical, stretch->size, stretch->attributes);
}

bool mappings_agree(const stretch_list *host, const stretch_list *qemu, struct text *difference)
{
    size_t same = 0;
    while (same < host->count && same < qemu->count &&
           memcmp(&host->items[same], &qemu->items[same], sizeof(struct stretch)) == 0)
        same++;
    if (same == host->count && same == qemu->count)
        return true;
    describe("host", host, same, difference);
    describe("QEMU", qemu, same, difference);
    return false;
}
