#include "backends/host/compile/decisions.h"

#include <string.h>

static const char declarations[] = "declare void @host_enter()\n"
                                   "declare zeroext i1 @host_decide(i1 zeroext)\n";

static const char *find(const char *line, size_t length, const char *words)
{
    return memmem(line, length, words, strlen(words));
}

// The name of the value that the instruction decides by, or NULL. What a sanitizer has added is no
// decision of the kernel's.
static const char *condition_in(const char *line, size_t length)
{
    const char *found = find(line, length, "  br i1 %") ?: find(line, length, " = select i1 %");
    return found && line[0] == ' ' && !find(line, length, "!nosanitize") ? strchr(found, '%')
                                                                         : NULL;
}

// The new call gets the source line of the instruction that it stands before.
static void add_place(const char *line, size_t length, struct text *out)
{
    const char *place = find(line, length, ", !dbg !");
    if (place)
        text_append(out, place, 1 + strcspn(place + 1, ",\n"));
    text_add(out, "\n");
}

static void add_decision(const char *line, size_t length, const char *condition, unsigned number,
                         struct text *out)
{
    int name = (int)strcspn(condition, ",\n");
    text_printf(out, "  %%vmfuzz.%u = call zeroext i1 @host_decide(i1 zeroext %.*s)", number, name,
                condition);
    add_place(line, length, out);
    text_printf(out, "%.*s%%vmfuzz.%u", (int)(condition - line), line, number);
    text_append(out, condition + name, (size_t)(line + length - condition - name));
}

void decisions_rewrite(const char *module, struct text *out)
{
    unsigned count = 0;
    bool is_entering = false;
    for (size_t length; *module; module += length) {
        length = strcspn(module, "\n");
        length += module[length] == '\n';
        const char *condition = condition_in(module, length);
        // The first instruction with a source line comes after those that only set up the frame.
        if (is_entering && find(module, length, ", !dbg !") && !find(module, length, " = phi ")) {
            text_add(out, "  call void @host_enter()");
            add_place(module, length, out);
            is_entering = false;
        }
        if (module[0] != ' ' && module[0] != '\n' && !find(module, length, ":"))
            is_entering = strncmp(module, "define ", strlen("define ")) == 0;
        if (condition)
            add_decision(module, length, condition, count++, out);
        else
            text_append(out, module, length);
    }
    text_add(out, declarations);
}
