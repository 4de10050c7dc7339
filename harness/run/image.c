#include "run/image.h"

#include "check/evidence.h"
#include "run/guest.h"
#include "run/inspect.h"

#include <string.h>

enum {
    STACK_ALIGNMENT = 16,
    KEPT_IMAGE_SIZE = 1 << 20,
};

static struct image images[HART_LIMIT];

// What follows the image in every process.
static struct {
    uint64_t guard_size, stack_size;
    VECTOR(struct region) fixtures;
} layout;

void image_forget(void)
{
    for (unsigned i = 0; i < HART_LIMIT; i++)
        text_clear(&images[i].source);
    layout.guard_size = layout.stack_size = layout.fixtures.count = 0;
}

static void judge(struct image *image)
{
    const struct kernel_profile *profile = world.profile;
    struct loader_rules rules = {
        .narrow = world.geometry->mode == MODE_SV32,
        .limit =
            profile->break_limit - (profile->exact ? layout.guard_size + layout.stack_size : 0),
        .exact = profile->exact || profile->first_image, // which its adapter lays out exactly
        .ignores_flags = profile->ignores_segment_flags,
    };
    executable_judge(&image->executable, (const uint8_t *)image->command.image.bytes,
                     image->command.missing ? 0 : image->command.image.length, &rules);
}

const struct image *image_get(unsigned hart_number, const char *text, struct text *error)
{
    struct image *image = &images[hart_number];
    if (image->source.length && strcmp(image->source.bytes, text) == 0)
        return image;
    text_clear(&image->source);
    if (image->command.image.capacity > KEPT_IMAGE_SIZE) {
        command_free(&image->command);
        image->command = (struct command){0};
    }
    if (!command_build(&image->command, text, world.geometry->mode, guest.runner->image_folder,
                       error))
        return NULL;
    const char *next = image->command.arguments.bytes;
    for (unsigned i = 0; i < image->command.argument_count; i++, next += strlen(next) + 1)
        image->arguments[i] = next;
    image->arguments[image->command.argument_count] = NULL;
    judge(image);
    if (strncmp(text, "file:", strlen("file:")) != 0) // that name may mean another file next time
        text_add(&image->source, text);
    return image;
}

const struct image *image_get_first(struct text *error)
{
    return image_get(0, world.profile->first_image ? world.profile->first_image : "default", error);
}

void image_fill_call(const struct image *image, struct kernel_call *call)
{
    call->image =
        image->command.missing ? NULL : (const uint8_t *)text_string(&image->command.image);
    call->image_size = image->command.missing ? 0 : image->command.image.length;
    call->argument_count = image->command.argument_count;
    call->arguments = image->arguments;
}

struct survey {
    struct kernel_profile *profile;
    uint64_t end;
};

static void note_fixture(void *context, const struct run_mapping *mapping)
{
    struct survey *survey = context;
    struct kernel_profile *profile = survey->profile;
    if (mapping->address < survey->end || mapping->address >= profile->maxva)
        return;
    profile->break_limit = MINIMUM(profile->break_limit, mapping->address);
    if (mapping->entry & ENTRY_U && mapping->address != profile->trampoline &&
        mapping->address != profile->trapframe)
        *VECTOR_PUSH(&layout.fixtures) = (struct region){.start = mapping->address,
                                                         .end = mapping->address + mapping->size,
                                                         .may = entry_user_rights(mapping->entry),
                                                         .kind = REGION_OPAQUE};
}

void image_learn_layout(const struct image *image, const struct kernel_reply *reply,
                        struct kernel_profile *profile)
{
    uint64_t start = frame_up(image->executable.end), end = MAXIMUM(start, frame_up(reply->size));
    layout.guard_size = end - start > FRAME_SIZE ? FRAME_SIZE : 0;
    layout.stack_size = end - start - layout.guard_size;
    if (!profile->exact)
        inspect_leaves(reply->root, note_fixture, &(struct survey){profile, end});
    judge(&images[image - images]); // the boot may have shown how the loader treats flags
}

uint64_t image_stack_size(void)
{
    return layout.stack_size;
}

static bool read_user(const struct space *space, uint64_t address, void *bytes, size_t length)
{
    uint8_t *next = bytes;
    for (size_t part; length; address += part, next += part, length -= part) {
        struct frame *frame = space_frame(space, address);
        part = MINIMUM(length, FRAME_SIZE - frame_offset(address));
        if (!frame)
            return false;
        memcpy(next, ram_read(frame, lines_of(frame_offset(address), part)) + frame_offset(address),
               part);
    }
    return true;
}

// The used part of the stack, which the model has taken over.
struct stack {
    const struct space *space;
    uint64_t bottom, top;
};

static bool read_stack(const struct stack *stack, uint64_t address, void *bytes, size_t length)
{
    if (address < stack->bottom || address > stack->top || length > stack->top - address)
        return false;
    model_read(&stack->space->memory, address, bytes, length);
    return true;
}

static bool check_argument(const struct stack *stack, uint64_t vector, unsigned index,
                           const char *expected)
{
    static char actual[ARGUMENT_LENGTH_LIMIT + 1];
    unsigned width = world.geometry->entry_bytes;
    uint64_t pointer = 0;
    size_t size = expected ? strlen(expected) + 1 : 0;
    if (!read_stack(stack, vector + index * width, &pointer, width))
        return evidence_begin(RULE_ARGUMENTS, 0, "put argv outside the used part of the stack");
    if (!expected)
        return !pointer ||
               evidence_begin(RULE_ARGUMENTS, 0, "did not end argv with a null pointer");
    if (read_stack(stack, pointer, actual, size) && memcmp(actual, expected, size) == 0)
        return true;
    evidence_begin(RULE_ARGUMENTS, 0, "passed an argument wrongly");
    return evidence_detail("argv[%u] is 0x%lx, where the stack does not hold \"%.40s\"", index,
                           pointer, expected);
}

// How the arguments are arranged is up to the kernel, so the model takes the bytes above sp from
// it.
static bool adopt_stack(struct space *space, const struct image *image,
                        const struct kernel_reply *reply)
{
    struct stack stack = {space, reply->stack_pointer, space->stack + layout.stack_size};
    if (stack.bottom < space->stack || stack.bottom > stack.top || stack.bottom % STACK_ALIGNMENT) {
        evidence_begin(RULE_ARGUMENTS, 0, "left sp misaligned or outside the stack");
        return evidence_detail("sp is 0x%lx, and the stack is 0x%lx to 0x%lx", stack.bottom,
                               space->stack, stack.top);
    }
    uint8_t bytes[FRAME_SIZE];
    for (uint64_t address = stack.bottom, part; address < stack.top; address += part) {
        part = FRAME_SIZE - frame_offset(address);
        if (read_user(space, address, bytes, part))
            model_write(&space->memory, address, bytes, part);
    }
    if (world.profile->argument_limit == 0)
        return true;
    if (reply->argument_count != image->command.argument_count)
        return evidence_begin(RULE_ARGUMENTS, 0, "passed an argc of %lu, not %u",
                              reply->argument_count, image->command.argument_count);
    for (unsigned i = 0; i <= image->command.argument_count; i++)
        if (!check_argument(&stack, reply->argument_vector, i, image->arguments[i]))
            return false;
    return true;
}

static void lay_out(struct space *space, const struct executable *executable)
{
    uint64_t guard = frame_up(executable->end);
    model_copy(&space->memory, &executable->memory, UINT64_MAX);
    space->stack = guard + layout.guard_size;
    model_add(&space->memory,
              (struct region){.start = guard, .end = space->stack, .kind = REGION_GUARD});
    model_add(&space->memory, image_data_region(space->stack, space->stack + layout.stack_size));
}

bool image_adopt(struct space *space, const struct image *image, const struct kernel_reply *reply)
{
    const struct executable *executable = &image->executable;
    bool known = executable->loadability == LOAD_MUST;
    space_begin(space, reply->root);
    space->text = executable->text;
    space->data = executable->data;
    space->end = reply->size;
    space->heap = frame_up(reply->size);
    space->stack = space->heap - layout.stack_size;
    space->stack_pointer = reply->stack_pointer;
    if (reply->size > world.profile->break_limit)
        return evidence_begin(RULE_WRONG_VALUE, 0,
                              "left the break at 0x%lx, past the top of user memory", reply->size);
    if (known)
        lay_out(space, executable);
    else
        model_add(&space->memory,
                  (struct region){.end = space->heap, .may = ENTRY_RWX, .kind = REGION_OPAQUE});
    VECTOR_EACH(fixture, &layout.fixtures)
        if (model_is_vacant(&space->memory, fixture->start, fixture->end))
            model_add(&space->memory, *fixture);
    if (!known || ram.unwatched)
        return true;
    if (space->heap != space->stack + layout.stack_size)
        return evidence_begin(RULE_WRONG_VALUE, 0, "left the break at 0x%lx, not at 0x%lx",
                              reply->size, space->stack + layout.stack_size);
    if (reply->entry != executable->entry)
        return evidence_begin(RULE_WRONG_VALUE, 0, "starts the program at 0x%lx, not at 0x%lx",
                              reply->entry, executable->entry);
    return !layout.stack_size || adopt_stack(space, image, reply);
}
