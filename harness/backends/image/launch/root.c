#include "backends/image/launch/root.h"

#include <string.h>

enum {
    DEEPEST = 3,
    MAKEFILE_LIMIT = 4 << 20,
};

enum fitness {
    UNFIT,
    POSSIBLE, // taken only for the folder that the user named, and only if nothing below is fit
    FIT,
};

static bool holds_file(const char *folder, const char *name, size_t length)
{
    char *path = text_format("%s/%.*s", folder, (int)length, name);
    bool found = file_exists(path) && !file_is_folder(path);
    free(path);
    return found;
}

static bool holds_any(const char *folder, const char *words)
{
    while (*words) {
        size_t length = strcspn(words, " ");
        if (length && holds_file(folder, words, length))
            return true;
        words += length + (words[length] == ' ');
    }
    return false;
}

static bool has_qemu_rule(const char *makefile)
{
    for (const char *at = makefile; (at = strstr(at, "qemu")); at++) {
        const char *line = at;
        while (line > makefile && line[-1] != '\n')
            line--;
        const char *end = line + strcspn(line, ":=#\t\n");
        if ((at == line || at[-1] == ' ') && (at[4] == ' ' || at[4] == ':') && end > at &&
            end[0] == ':' && end[1] != '=')
            return true;
    }
    return false;
}

static enum fitness makefile_fitness(const char *folder)
{
    static const char *const names[] = {"GNUmakefile", "makefile", "Makefile"};
    struct text makefile = {0}, ignored = {0};
    for (size_t i = 0; i < COUNT_OF(names) && !makefile.length; i++) {
        char *path = text_format("%s/%s", folder, names[i]);
        file_read(path, MAKEFILE_LIMIT, &makefile, &ignored);
        free(path);
    }
    // The rule may also be in an included file, or have a computed name.
    const char *text = text_string(&makefile);
    enum fitness fitness = has_qemu_rule(text) ? FIT : makefile.length ? POSSIBLE : UNFIT;
    text_free(&makefile);
    text_free(&ignored);
    return fitness;
}

static enum fitness fitness_of(const char *folder, const char *command)
{
    if (!command)
        return makefile_fitness(folder);
    bool fit = holds_any(folder, command) ||
               holds_any(folder, "GNUmakefile makefile Makefile CMakeLists.txt Cargo.toml");
    return fit ? FIT : POSSIBLE;
}

static void collect(const char *folder, const char *command, unsigned depth, string_list *found)
{
    if (fitness_of(folder, command) == FIT) {
        strings_add(found, folder);
        return;
    }
    string_list entries = {0};
    struct text ignored = {0};
    if (depth < DEEPEST)
        folder_list(folder, &entries, &ignored);
    VECTOR_EACH(entry, &entries) {
        char *real = realpath(*entry, NULL);
        if (real && strcmp(real, *entry) == 0 && file_is_folder(real))
            collect(real, command, depth + 1, found);
        free(real);
    }
    strings_free(&entries);
    text_free(&ignored);
}

// A command such as "make -C os run" finds its own way down.
static bool names_a_folder(const char *folder, const char *command)
{
    bool found = false;
    for (const char *word = command; word && *word && !found;) {
        size_t length = strcspn(word, " ;");
        char *path = text_format("%s/%.*s", folder, (int)length, word);
        found = length && file_is_folder(path);
        free(path);
        word += length + (word[length] != '\0');
    }
    return found;
}

enum launch_status root_find(const char *folder, const char *command, char **root,
                             struct text *error)
{
    string_list found = {0};
    if (!names_a_folder(folder, command))
        collect(folder, command, 0, &found);
    enum launch_status status = LAUNCH_READY;
    if (found.count > 1) {
        status = LAUNCH_SEVERAL_TREES;
        text_printf(error, "%s holds %zu trees; name one of them:", folder, found.count);
        VECTOR_EACH(path, &found)
            text_printf(error, "\n  %s", *path);
    } else if (found.count == 1 || fitness_of(folder, command) != UNFIT) {
        *root = memory_string(found.count ? found.items[0] : folder);
    } else {
        status = LAUNCH_NO_IMAGE;
        text_printf(error, "%s has no Makefile with a qemu target; say how it boots with --run",
                    folder);
    }
    strings_free(&found);
    return status;
}
