#include "backends/image/description.h"

#include "backends/image/launch/fw.h"
#include "base/random.h"
#include "trace/decode.h"

#include <inttypes.h>
#include <jansson.h>
#include <stddef.h>
#include <string.h>

#define SUFFIX ".json"

enum {
    FORMAT = 1,
    BINDING_SIZE_LIMIT = 1 << 20,
};

struct description {
    json_t *file;
    struct launch launches[FW_KERNEL_COUNT];
    size_t launch_count;
    struct launch chosen; // it borrows the strings of one of those
    char command_line[32];
    struct text calls;
    struct binding binding;
    char *binding_path;
};

static const struct {
    const char *name;
    size_t offset;
    bool is_file;
} launch_strings[] = {
    {"root", offsetof(struct launch, root), false},
    {"built", offsetof(struct launch, built), false},
    {"entry", offsetof(struct launch, entry), false},
    {"kernel", offsetof(struct launch, kernel), true},
    {"symbols", offsetof(struct launch, symbols), true},
    {"firmware", offsetof(struct launch, firmware), true},
    {"initrd", offsetof(struct launch, initrd), true},
    {"device_tree", offsetof(struct launch, device_tree), true},
    {"append", offsetof(struct launch, append), false},
    {"cpu", offsetof(struct launch, cpu), false},
};

static char **string_of(struct launch *launch, size_t index)
{
    return (char **)((char *)launch + launch_strings[index].offset);
}

// A path may be any bytes, and JSON takes only Unicode. So each byte is stored as one character.
static json_t *pack_bytes(const char *bytes)
{
    if (!bytes)
        return json_null();
    struct text wide = {0};
    for (const unsigned char *next = (const unsigned char *)bytes; *next; next++)
        if (*next < 0x80)
            text_append(&wide, next, 1);
        else
            text_printf(&wide, "%c%c", 0xc0 | *next >> 6, 0x80 | (*next & 0x3f));
    json_t *packed = json_string(text_string(&wide));
    text_free(&wide);
    return packed;
}

static char *unpack_bytes(const json_t *packed)
{
    if (!json_is_string(packed))
        return NULL;
    char *bytes = memory_string(json_string_value(packed)), *end = bytes;
    for (const char *next = bytes; *next; next++)
        if ((*next & 0xc0) == 0x80)
            end[-1] = (char)((unsigned char)end[-1] << 6 | (*next & 0x3f));
        else
            *end++ = *next;
    *end = '\0';
    return bytes;
}

static uint64_t number_in(const json_t *object, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(object, name));
}

static json_t *pack_launch(struct launch *launch)
{
    json_t *disks = json_array(), *absent = json_array();
    for (const struct launch_disk *disk = launch->disks; disk < launch->disks + LAUNCH_SLOTS;
         disk++)
        json_array_append_new(disks, json_pack("{so si}", "file", pack_bytes(disk->file),
                                               "read_only", disk->read_only));
    VECTOR_EACH(device, &launch->absent)
        json_array_append_new(absent, pack_bytes(*device));
    json_t *packed = json_pack(
        "{si sI si si sI si sI so so}", "xlen", launch->xlen, "kernel_address",
        (json_int_t)launch->kernel_address, "firmware_kind", launch->firmware_kind, "legacy_virtio",
        launch->legacy_virtio, "ram_size", (json_int_t)launch->ram_size, "harts", launch->harts,
        "hash", (json_int_t)launch->hash, "disks", disks, "absent", absent);
    for (size_t i = 0; i < COUNT_OF(launch_strings); i++)
        json_object_set_new(packed, launch_strings[i].name, pack_bytes(*string_of(launch, i)));
    return packed;
}

// False if a file that it names has left the cache.
static bool unpack_launch(const json_t *packed, struct launch *launch)
{
    *launch = (struct launch){.xlen = number_in(packed, "xlen"),
                              .kernel_address = number_in(packed, "kernel_address"),
                              .firmware_kind = number_in(packed, "firmware_kind"),
                              .legacy_virtio = number_in(packed, "legacy_virtio"),
                              .ram_size = number_in(packed, "ram_size"),
                              .harts = number_in(packed, "harts"),
                              .hash = number_in(packed, "hash")};
    bool whole = true;
    for (size_t i = 0; i < COUNT_OF(launch_strings); i++) {
        const char *string = *string_of(launch, i) =
            unpack_bytes(json_object_get(packed, launch_strings[i].name));
        whole = whole && (!string || !launch_strings[i].is_file || file_exists(string));
    }
    for (size_t i = 0; i < LAUNCH_SLOTS; i++) {
        const json_t *disk = json_array_get(json_object_get(packed, "disks"), i);
        char *file = unpack_bytes(json_object_get(disk, "file"));
        launch->disks[i] = (struct launch_disk){file, number_in(disk, "read_only")};
        whole = whole && (!file || file_exists(file));
    }
    const json_t *absent = json_object_get(packed, "absent");
    for (size_t i = 0; json_is_string(json_array_get(absent, i)); i++)
        *VECTOR_PUSH(&launch->absent) = unpack_bytes(json_array_get(absent, i));
    return whole && launch->root;
}

// Names that start with an underscore are the compiler's own, and there are hundreds.
static json_t *pack_constants(const struct launch_names *names)
{
    json_t *constants = json_object();
    VECTOR_EACH(definition, &names->definitions) {
        uint64_t value;
        if (definition->name[0] != '_' && !json_object_get(constants, definition->name) &&
            launch_constant(names, definition->name, &value))
            json_object_set_new(constants, definition->name, json_integer((json_int_t)value));
    }
    return constants;
}

static json_t *pack(struct launch *launches, size_t count, const struct launch_names *names)
{
    json_t *packed = json_array(), *calls = json_object(), *prototypes = json_object();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(packed, pack_launch(&launches[i]));
    VECTOR_EACH(call, &names->calls) {
        json_object_set_new(calls, call->name, json_integer((json_int_t)call->number));
        if (call->prototype)
            json_object_set_new(prototypes, call->name, json_string(call->prototype));
    }
    return json_pack("{si so so so so}", "format", FORMAT, "launches", packed, "calls", calls,
                     "prototypes", prototypes, "constants", pack_constants(names));
}

// The file's text goes in, so that every process of a campaign reads the same.
static bool pack_binding(json_t *file, const struct launch_request *request, const char *root,
                         struct text *error)
{
    char *path =
        request->binding ? memory_string(request->binding) : text_format("%s/vmfuzz.ini", root);
    struct text bytes = {0}, lines = {0};
    bool is_there = request->binding || (request->folder && file_exists(path));
    bool good = !is_there || file_read(path, BINDING_SIZE_LIMIT, &bytes, error);
    decode_text(bytes.bytes, bytes.length, &lines);
    if (good && strlen(text_string(&lines)) != lines.length)
        good = text_fail(error, "%s:1: a binding file is text, and this holds a NUL", path);
    if (is_there)
        json_object_update_new(file, json_pack("{so so}", "binding_path", pack_bytes(path),
                                               "binding", pack_bytes(text_string(&lines))));
    text_free(&bytes);
    text_free(&lines);
    free(path);
    return good;
}

// It lies beside the kernel, among the cache's files that are named by their contents.
static bool store(json_t *file, const char *kernel, char **path, struct text *error)
{
    char *bytes = json_dumps(file, JSON_INDENT(1));
    if (!bytes)
        fatal("out of memory");
    *path = text_format("%.*s%016" PRIx64 SUFFIX, (int)(file_base_name(kernel) - kernel), kernel,
                        hash_string(0, bytes));
    bool written = file_write(*path, bytes, strlen(bytes), error);
    free(bytes);
    return written;
}

static enum launch_status find_fw(const char *folder, struct launch *launches,
                                  struct launch_names *names, struct text *error)
{
    struct entry entry;
    enum launch_status status = LAUNCH_HOST_FAILED;
    if (entry_open(&entry, hash_string(0, "fw/"), error)) {
        entry_trim_others(&entry);
        status = fw_find(folder, &entry, launches, names, error);
    }
    entry_close(&entry);
    return status;
}

// Opening it shows any mistake in the binding file.
static enum launch_status publish(json_t *file, const struct launch_request *request,
                                  const struct launch *launch, char **path, struct text *error)
{
    enum launch_status status = !pack_binding(file, request, launch->root, error)
                                    ? LAUNCH_BAD_BINDING
                                : !store(file, launch->kernel, path, error) ? LAUNCH_HOST_FAILED
                                                                            : LAUNCH_READY;
    struct description *opened = status == LAUNCH_READY ? description_open(*path, error) : NULL;
    if (!opened) {
        status = status == LAUNCH_READY ? LAUNCH_BAD_BINDING : status;
        free(*path);
        *path = NULL;
    }
    description_close(opened);
    json_decref(file);
    return status;
}

enum launch_status description_make(const struct launch_request *request, char **path,
                                    struct text *error)
{
    struct launch launches[FW_KERNEL_COUNT] = {0};
    struct launch_names names = {0};
    bool is_fw = !request->folder || (!request->command && fw_takes(request->folder));
    enum launch_status status = is_fw ? find_fw(request->folder, launches, &names, error)
                                      : launch_find(request, launches, error);
    if (status == LAUNCH_READY && !is_fw)
        launch_names_read(launches, &names);
    *path = NULL;
    if (status == LAUNCH_READY)
        status = publish(pack(launches, is_fw ? FW_KERNEL_COUNT : 1, &names), request, launches,
                         path, error);
    for (size_t i = 0; i < FW_KERNEL_COUNT; i++)
        launch_free(&launches[i]);
    launch_names_free(&names);
    return status;
}

bool description_is_at(const char *path)
{
    return file_has_suffix(path, SUFFIX);
}

struct description *description_open(const char *path, struct text *error)
{
    struct description *description = memory_zeroed(1, sizeof *description);
    description->file = json_load_file(path, 0, NULL);
    const json_t *launches = json_object_get(description->file, "launches");
    size_t count = description->launch_count = json_array_size(launches);
    bool whole = number_in(description->file, "format") == FORMAT &&
                 (count == 1 || count == FW_KERNEL_COUNT);
    for (size_t i = 0; whole && i < count; i++)
        whole = unpack_launch(json_array_get(launches, i), &description->launches[i]);
    if (!whole) {
        description_close(description);
        text_fail(error,
                  "the cache has lost %s or a file that it names; run vmfuzz again to rebuild it",
                  path);
        return NULL;
    }
    const char *name;
    json_t *number;
    json_object_foreach(json_object_get(description->file, "calls"), name, number)
        text_printf(&description->calls, description->calls.length ? " %s" : "%s", name);
    char *text = unpack_bytes(json_object_get(description->file, "binding"));
    description->binding_path =
        unpack_bytes(json_object_get(description->file, "binding_path")) ?: memory_string("");
    bool good = binding_read(&description->binding, description, description->binding_path,
                             text ?: "", error);
    free(text);
    if (!good)
        description_close(description);
    return good ? description : NULL;
}

void description_close(struct description *description)
{
    if (!description)
        return;
    for (size_t i = 0; i < FW_KERNEL_COUNT; i++)
        launch_free(&description->launches[i]);
    json_decref(description->file);
    text_free(&description->calls);
    binding_free(&description->binding);
    free(description->binding_path);
    free(description);
}

bool description_is_core(const struct description *description)
{
    return description->launch_count == FW_KERNEL_COUNT;
}

const struct launch *description_launch(struct description *description,
                                        const struct machine_options *options)
{
    static const char *const modes[MODE_COUNT] = {"sv39", "sv32", "sv39", "sv48", "sv57"};
    if (!description_is_core(description))
        return description->launches;
    bool on_opensbi =
        options->firmware == FIRMWARE_OPENSBI && description->launches[FW_RV64_OPENSBI].firmware;
    struct launch *launch = &description->chosen;
    *launch = description->launches[options->mode == MODE_SV32 ? FW_RV32
                                    : on_opensbi               ? FW_RV64_OPENSBI
                                                               : FW_RV64];
    snprintf(description->command_line, sizeof description->command_line, "%s%s",
             modes[options->mode], options->asids == 1 ? " no-asids" : "");
    launch->append = description->command_line;
    launch->ram_size = options->ram;
    launch->harts = options->harts;
    launch->hash = hash_string(launch->hash, launch->append);
    launch->hash = hash_mix(hash_mix(launch->hash, launch->ram_size), launch->harts);
    return launch;
}

static bool look_up(const struct description *description, const char *table, const char *name,
                    uint64_t *value)
{
    const json_t *found = json_object_get(json_object_get(description->file, table), name);
    if (found)
        *value = (uint64_t)json_integer_value(found);
    return found;
}

bool description_call(const struct description *description, const char *name, uint64_t *number)
{
    return look_up(description, "calls", name, number);
}

bool description_constant(const struct description *description, const char *name, uint64_t *value)
{
    return look_up(description, "constants", name, value);
}

uint64_t description_constant_or(const struct description *description, const char *name,
                                 uint64_t usual)
{
    description_constant(description, name, &usual);
    return usual;
}

const char *description_calls(const struct description *description)
{
    return text_string(&description->calls);
}

const char *description_prototype(const struct description *description, const char *name)
{
    return json_string_value(
        json_object_get(json_object_get(description->file, "prototypes"), name));
}

// A parameter may itself be a function, with commas of its own.
bool description_arity(const struct description *description, const char *name, unsigned *arity)
{
    const char *prototype = description_prototype(description, name);
    if (!prototype || strstr(prototype, "...") || file_has_suffix(prototype, "()"))
        return false;
    *arity = !file_has_suffix(prototype, "(void)");
    for (int depth = 0; *prototype; prototype++) {
        depth += (*prototype == '(') - (*prototype == ')');
        *arity += *prototype == ',' && depth == 1;
    }
    return true;
}

const struct binding *description_binding(const struct description *description)
{
    return &description->binding;
}

const char *description_binding_path(const struct description *description)
{
    return description->binding_path;
}
