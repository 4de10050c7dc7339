#include "backends/image/launch/options.h"

#include <ctype.h>
#include <string.h>

enum {
    USUAL_RAM = 128 << 20
};

struct option {
    const char *name, *value;
};

struct command {
    const char *folder;
    VECTOR(struct option) options;
    bool taken[LAUNCH_SLOTS];
    struct launch *launch;
    struct text *error;
};

// The value of a key in a list such as "file=a,id=b", which the caller frees; or NULL. The empty
// key gives a first item that has no key.
static char *options_value(const char *list, const char *key)
{
    char *found = NULL;
    size_t length = strlen(key);
    for (const char *next = list; next && *next;) {
        bool first = next == list;
        struct text item = {0};
        for (; *next && (*next != ',' || *++next == ','); next++) // two commas stand for one
            text_append(&item, next, 1);
        const char *text = text_string(&item);
        if (length ? strncmp(text, key, length) == 0 && text[length] == '='
                   : first && !strchr(text, '=')) {
            free(found);
            found = memory_string(text + length + (length > 0));
        }
        text_free(&item);
    }
    return found;
}

static bool value_is(const char *list, const char *key, const char *wanted)
{
    char *value = options_value(list, key);
    bool same = value && strcmp(value, wanted) == 0;
    free(value);
    return same;
}

// Whether the value of the key is one of QEMU's words for yes; `usual` if the key is absent.
static bool options_flag(const char *list, const char *key, bool usual)
{
    char *value = options_value(list, key);
    bool on =
        value ? !strcmp(value, "on") || !strcmp(value, "true") || !strcmp(value, "yes") : usual;
    free(value);
    return on;
}

// The first item, which may also be given with a key.
static char *main_value(const char *list, const char *key)
{
    char *value = options_value(list, key);
    return value ? value : options_value(list, "");
}

static const char *last(const struct command *command, const char *name)
{
    const char *value = NULL;
    VECTOR_EACH(option, &command->options)
        if (strcmp(option->name, name) == 0)
            value = option->value;
    return value;
}

static char *absolute(const struct command *command, const char *path)
{
    if (!path)
        return NULL;
    return path[0] == '/' ? memory_string(path) : text_format("%s/%s", command->folder, path);
}

static bool parse_machine(const struct command *command)
{
    bool virt = false;
    VECTOR_EACH(option, &command->options) {
        if (strcmp(option->name, "machine") != 0 && strcmp(option->name, "M") != 0)
            continue;
        char *type = main_value(option->value, "type"), *aia = options_value(option->value, "aia");
        virt = type ? strcmp(type, "virt") == 0 : virt;
        bool usual = (!type || virt) && (!aia || strcmp(aia, "none") == 0);
        free(type);
        free(aia);
        if (!usual)
            return text_fail(command->error,
                             "it asks for the machine %s; vmfuzz has the plain virt",
                             option->value);
    }
    return virt || text_fail(command->error, "it does not ask for -machine virt");
}

static bool parse_ram(const struct command *command)
{
    const char *option = last(command, "m");
    char *size = main_value(option, "size"), *end = NULL;
    double bytes = size ? strtod(size, &end) : USUAL_RAM;
    static const char units[] = "BKMGT";
    const char *unit = !end ? units : strchr(units, *end ? toupper((unsigned char)*end) : 'M');
    for (const char *smaller = units; unit && smaller < unit; smaller++)
        bytes *= 1024;
    free(size);
    if (!unit || !(bytes >= 1 && bytes < 0x1p56))
        return text_fail(command->error, "-m %s is not a size", option);
    command->launch->ram_size = ((uint64_t)bytes + 8191) & ~(uint64_t)8191; // as QEMU rounds it
    return true;
}

static uint64_t number_value(const char *list, const char *key, uint64_t usual)
{
    char *value = options_value(list, key);
    uint64_t number = value ? strtoull(value, NULL, 0) : usual;
    free(value);
    return number;
}

static bool parse_harts(const struct command *command)
{
    const char *list = last(command, "smp");
    uint64_t product = number_value(list, "sockets", 1) * number_value(list, "cores", 1) *
                       number_value(list, "threads", 1);
    uint64_t harts = number_value(list, "cpus", number_value(list, "", product));
    command->launch->harts = (unsigned)harts;
    return (harts >= 1 && harts <= 512) ||
           text_fail(command->error, "-smp %s is not a number of harts", list);
}

// The options of the -drive or -blockdev with this name, or NULL.
static const char *find_drive(const struct command *command, const char *name)
{
    VECTOR_EACH(option, &command->options)
        if (name &&
            ((!strcmp(option->name, "drive") && value_is(option->value, "id", name)) ||
             (!strcmp(option->name, "blockdev") && value_is(option->value, "node-name", name))))
            return option->value;
    return NULL;
}

static bool attach_disk(const struct command *command, const char *device, struct launch_disk *disk)
{
    static const char *const keys[] = {"filename", "file.filename", "file"};
    char *name = options_value(device, "drive"), *file = NULL;
    const char *drive = find_drive(command, name);
    free(name);
    if (value_is(drive, "format", "qcow2") || value_is(drive, "driver", "qcow2"))
        return text_fail(command->error, "the disk %s is not a raw image", drive);
    disk->read_only = options_flag(drive, "readonly", options_flag(drive, "read-only", false));
    for (size_t i = 0; i < COUNT_OF(keys) && !file; i++)
        file = options_value(drive, keys[i]);
    const char *lower = find_drive(command, file); // a -blockdev may name another as its file
    char *lower_file = options_value(lower, "filename");
    disk->file = absolute(command, lower_file ? lower_file : file);
    free(lower_file);
    free(file);
    return disk->file || text_fail(command->error, "-device %s has no drive with a file", device);
}

// A device that names no bus gets the highest free slot.
static bool take_slot(struct command *command, const char *device, unsigned *slot)
{
    static const char start[] = "virtio-mmio-bus.";
    char *bus = options_value(device, "bus");
    if (bus)
        *slot = strncmp(bus, start, strlen(start))
                    ? LAUNCH_SLOTS
                    : (unsigned)strtoul(bus + strlen(start), NULL, 10);
    else
        for (*slot = LAUNCH_SLOTS - 1; *slot > 0 && command->taken[*slot];)
            --*slot;
    free(bus);
    if (*slot >= LAUNCH_SLOTS || command->taken[*slot])
        return text_fail(command->error, "-device %s has no free virtio-mmio slot", device);
    command->taken[*slot] = true;
    return true;
}

static bool parse_device(struct command *command, const char *device)
{
    struct launch *launch = command->launch;
    char *driver = main_value(device, "driver"), *file = options_value(device, "file");
    const char *name = driver ? driver : device;
    unsigned slot = 0;
    bool good = !file_has_suffix(name, "-device") || take_slot(command, device, &slot);
    if (good && strcmp(name, "virtio-blk-device") == 0) {
        good = attach_disk(command, device, &launch->disks[slot]);
    } else if (strcmp(name, "loader") == 0 && file && !launch->kernel) {
        launch->kernel = absolute(command, file);
        launch->kernel_address = number_value(device, "addr", 0);
    } else {
        strings_add(&launch->absent, name);
    }
    free(driver);
    free(file);
    return good;
}

static bool parse_devices(struct command *command)
{
    struct launch *launch = command->launch;
    launch->legacy_virtio = true;
    VECTOR_EACH(option, &command->options) {
        const char *name = option->name, *value = option->value;
        if (strcmp(name, "device") == 0 && !parse_device(command, value))
            return false;
        if (strcmp(name, "global") == 0) {
            bool legacy = options_flag(value, "virtio-mmio.force-legacy", launch->legacy_virtio);
            launch->legacy_virtio = value_is(value, "property", "force-legacy")
                                        ? options_flag(value, "value", legacy)
                                        : legacy;
        }
        if (strcmp(name, "hda") == 0 || (!strcmp(name, "drive") && value_is(value, "if", "virtio")))
            strings_add(&launch->absent, "virtio-blk-pci");
        if (!strcmp(name, "pflash") || (!strcmp(name, "drive") && value_is(value, "if", "pflash")))
            strings_add(&launch->absent, "pflash");
    }
    return true;
}

// A lone -bios file is loaded and started just as a kernel without firmware is.
static bool parse_firmware(const struct command *command)
{
    struct launch *launch = command->launch;
    const char *bios = last(command, "bios");
    if (!bios || strcmp(bios, "default") == 0) {
        launch->firmware_kind = LAUNCH_FIRMWARE_OPENSBI;
    } else if (strcmp(bios, "none") != 0 && launch->kernel) {
        launch->firmware_kind = LAUNCH_FIRMWARE_FILE;
        launch->firmware = absolute(command, bios);
    } else if (strcmp(bios, "none") != 0) {
        launch->kernel = absolute(command, bios);
    }
    return launch->kernel || text_fail(command->error, "it names no kernel");
}

// Words that belong to no option, as a bare disk image, are passed over.
static void split(struct command *command, const char *word, const char *end)
{
    while (word < end) {
        const char *next = word + strlen(word) + 1;
        if (word[0] == '-') {
            const char *name = word + 1 + (word[1] == '-');
            if (next < end && (next[0] != '-' || strcmp(name, "append") == 0)) {
                *VECTOR_PUSH(&command->options) = (struct option){name, next};
                next += strlen(next) + 1;
            }
        }
        word = next;
    }
}

bool options_read_record(const struct text *record, struct launch *launch, struct text *error)
{
    struct command command = {.folder = text_string(record), .launch = launch, .error = error};
    const char *end = command.folder + record->length;
    const char *program = MINIMUM(command.folder + strlen(command.folder) + 1, end);
    launch->xlen = strstr(file_base_name(program), "riscv64")   ? 64
                   : strstr(file_base_name(program), "riscv32") ? 32
                                                                : 0;
    if (!launch->xlen)
        return text_fail(error, "%s is not for RISC-V", program);
    split(&command, program, end);
    const char *append = last(&command, "append"), *cpu = last(&command, "cpu");
    launch->append = append ? memory_string(append) : NULL;
    launch->cpu = cpu ? memory_string(cpu) : NULL;
    launch->kernel = absolute(&command, last(&command, "kernel"));
    launch->initrd = absolute(&command, last(&command, "initrd"));
    launch->device_tree = absolute(&command, last(&command, "dtb"));
    bool good = parse_machine(&command) && parse_ram(&command) && parse_harts(&command) &&
                parse_devices(&command) && parse_firmware(&command);
    VECTOR_FREE(&command.options);
    return good;
}
