#include "targets/build/port.h"

#include "targets/build/words.h"

#include <string.h>

enum {
    TEXT_LIMIT = 1 << 20
};

// compile_flags.txt has one argument a line, as clang's own tools read it.
static bool read_port_flags(const char *folder, string_list *flags, struct text *error)
{
    char *path = text_format("%s/compile_flags.txt", folder), *headers = resource_path("include");
    struct text lines = {0};
    bool good = !file_exists(path) || file_read(path, TEXT_LIMIT, &lines, error);
    words_printf(flags, "-I%s", headers);
    for (char *rest = lines.bytes; rest;) {
        const char *line = strsep(&rest, "\r\n");
        if (*line)
            strings_add(flags, line);
    }
    text_free(&lines);
    free(headers);
    free(path);
    return good;
}

bool port_plan(struct plan *plan, struct text *error)
{
    string_list sources = {0}, flags = {0};
    bool good = plan_list_sources(plan->folder, "", &sources, error) &&
                read_port_flags(plan->folder, &flags, error);
    VECTOR_EACH(source, &sources) {
        struct unit *unit = good ? plan_add_foreign(plan, *source, plan->variant, error) : NULL;
        good = unit;
        if (good)
            words_copy(&unit->flags, &flags);
    }
    strings_free(&sources);
    strings_free(&flags);
    return good && plan_add_adapter(plan, "targets/port/", NULL, error) &&
           plan_add_interpreter(plan, error);
}
