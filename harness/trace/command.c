#include "trace/command.h"

#include "base/file.h"
#include "base/random.h"
#include "trace/image.h"

// A file that `file:NAME` has meant, kept so that fuzzing does not wait for the disk.
struct known_file {
    char *name;
    bool wide;
    struct text contents;
};

static void forget_files(struct command *command)
{
    VECTOR_EACH(file, &command->files) {
        free(file->name);
        text_free(&file->contents);
    }
    VECTOR_FREE(&command->files);
    free(command->folder);
    command->folder = NULL;
}

// A name may mean another file in another folder.
static void move_to(struct command *command, const char *folder)
{
    if (folder && command->folder ? strcmp(folder, command->folder) == 0
                                  : folder == command->folder)
        return;
    forget_files(command);
    command->folder = folder ? memory_string(folder) : NULL;
}

// A name in another letter case will do if the exact one is not there.
static char *find_in(const char *folder, struct word name)
{
    char *path = text_format("%s/%.*s", folder, (int)name.length, name.start);
    if (file_exists(path) && !file_is_folder(path))
        return path;
    free(path);
    path = NULL;
    string_list entries = {0};
    struct text no_such_folder = {0};
    folder_list(folder, &entries, &no_such_folder);
    VECTOR_EACH(entry, &entries)
        if (!path && word_is(name, file_base_name(*entry)) && !file_is_folder(*entry))
            path = memory_string(*entry);
    strings_free(&entries);
    text_free(&no_such_folder);
    return path;
}

static char *find_user_file(const char *search_folder, struct word name)
{
    static const char *const places[] = {"", "/images", "/../images"};
    char *path = NULL;
    for (size_t i = 0; search_folder && !path && i < COUNT_OF(places); i++) {
        char *folder = text_format("%s%s", search_folder, places[i]);
        path = find_in(folder, name);
        free(folder);
    }
    return path;
}

static char *find_file(const char *folder, struct word name, bool wide)
{
    char *path = find_user_file(folder, name);
    if (!path) {
        char *shipped = resource_path(wide ? "programs/rv64" : "programs/rv32");
        path = find_in(shipped, name);
        free(shipped);
    }
    return path;
}

static const struct text *read_file(struct command *command, struct word name, bool wide,
                                    struct text *error)
{
    VECTOR_EACH(file, &command->files)
        if (file->wide == wide && strlen(file->name) == name.length &&
            memcmp(file->name, name.start, name.length) == 0)
            return &file->contents;

    char *path = find_file(command->folder, name, wide);
    struct text contents = {0};
    bool read = path ? file_read(path, IMAGE_LIMIT, &contents, error)
                     : text_fail(error,
                                 "cannot find the image '%.*s' beside the trace, in images/ or "
                                 "among the programs that ship with vmfuzz",
                                 (int)name.length, name.start);
    free(path);
    if (!read) {
        text_free(&contents);
        return NULL;
    }
    struct known_file *file = VECTOR_PUSH(&command->files);
    *file = (struct known_file){text_format("%.*s", (int)name.length, name.start), wide, contents};
    return &file->contents;
}

static void add_argument(struct text *out, const struct recipe_argument *argument)
{
    char bytes[ARGUMENT_LENGTH_LIMIT + 1];
    size_t length = argument->text.length * argument->copies;
    memcpy(bytes, argument->text.start, argument->text.length);
    for (size_t done = argument->text.length; done < length; done *= 2)
        memcpy(bytes + done, bytes, MINIMUM(done, length - done));
    bytes[length] = '\0';
    text_append(out, bytes, length + 1);
}

bool command_build(struct command *command, const char *text, enum paging_mode mode,
                   const char *folder, struct text *error)
{
    struct recipe recipe;
    recipe_read(text, &recipe);
    text_clear(&command->arguments);
    command->argument_count = recipe.argument_count;
    for (unsigned i = 0; i < recipe.argument_count; i++)
        add_argument(&command->arguments, &recipe.arguments[i]);

    text_clear(&command->image);
    command->missing = recipe.base == BASE_MISSING;
    if (recipe.base == BASE_FILE) {
        move_to(command, folder);
        const struct text *contents = read_file(command, recipe.file, mode != MODE_SV32, error);
        if (!contents)
            return false;
        text_append(&command->image, contents->bytes, contents->length);
    } else if (!command->missing) {
        image_generate(&command->image, &recipe, mode != MODE_SV32, &command->pattern);
    }
    image_override(&command->image, &recipe);
    return true;
}

void command_free(struct command *command)
{
    forget_files(command);
    text_free(&command->image);
    text_free(&command->pattern);
    text_free(&command->arguments);
    *command = (struct command){0};
}

static char *import_name(const char *path, const struct text *contents)
{
    char *name = text_format("%.40s-%08x", file_base_name(path),
                             (uint32_t)hash_bytes(0, contents->bytes, contents->length));
    for (char *at = name; *at; at++)
        if (!recipe_name_allows(*at) || (at == name && *at == '.'))
            *at = '_';
    return name;
}

char *command_import(const char *path, const char *folder, struct text *error)
{
    struct text contents = {0};
    char *name = NULL;
    if (file_read(path, IMAGE_LIMIT, &contents, error) &&
        image_is_executable(&contents, path, error)) {
        name = import_name(path, &contents);
        char *images = text_format("%s/images", folder);
        char *copy = text_format("%s/%s", images, name);
        if (!folder_create(images, error) ||
            !file_write(copy, contents.bytes, contents.length, error)) {
            free(name);
            name = NULL;
        }
        free(images);
        free(copy);
    }
    text_free(&contents);
    return name;
}

char *command_user_file(const char *text, const char *folder)
{
    struct recipe recipe;
    recipe_read(text, &recipe);
    return recipe.base == BASE_FILE ? find_user_file(folder, recipe.file) : NULL;
}
