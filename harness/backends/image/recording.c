#include "backends/image/recording.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "base/random.h"

#include <string.h>

void recording_begin(struct recording *recording, recording_listener *listener, void *context)
{
    *recording = (struct recording){.listener = listener, .context = context};
}

void recording_end(struct recording *recording)
{
    VECTOR_FREE(&recording->open);
    recording->listener = NULL;
}

static uint64_t hash_first_bytes(struct image *image, uint64_t address)
{
    uint8_t bytes[LINE_SIZE];
    bool is_page =
        !frame_offset(address) && (memory_peek(image, address, bytes, sizeof bytes) ||
                                   memory_read_physical(image, address, bytes, sizeof bytes));
    return is_page ? hash_bytes(0, bytes, sizeof bytes) : 0;
}

static void note_entry(struct image *image, const struct kernel_function *function)
{
    struct recorded_call *call = VECTOR_PUSH(&image->recording.open);
    *call = (struct recorded_call){.function = function,
                                   .began = image->recording.steps,
                                   .sp = image_register(image, CPU_SP),
                                   .ra = image_register(image, CPU_RA)};
    for (unsigned i = 0; i < HOOK_ARGUMENTS; i++)
        call->arguments[i] = image_register(image, CPU_A0 + i);
    call->first_bytes = hash_first_bytes(image, call->arguments[0]);
}

static void note_returns(struct image *image, uint64_t pc)
{
    struct recording *recording = &image->recording;
    struct recorded_call *open = recording->open.items;
    for (size_t i = recording->open.count; i-- > 0;) {
        if (open[i].ra != pc || open[i].sp != image_register(image, CPU_SP))
            continue;
        struct recorded_call call = open[i];
        memmove(open + i, open + i + 1, (--recording->open.count - i) * sizeof *open);
        call.result = image_register(image, CPU_A0);
        call.changed_first_bytes = call.first_bytes != hash_first_bytes(image, call.arguments[0]);
        recording->listener(image, &call, recording->context);
    }
}

void recording_step(struct image *image)
{
    struct recording *recording = &image->recording;
    uint64_t pc = image_registers(image)->pc,
             *previous = &recording->previous_pc[image_hart(image)];
    bool has_jumped = pc - *previous > sizeof(uint32_t);
    *previous = pc;
    recording->steps++;
    if (!has_jumped || image_registers(image)->privilege != CPU_SUPERVISOR)
        return;
    note_returns(image, pc);
    const struct kernel_function *function = kernel_file_function_at(&image->kernel_file, pc);
    if (function && function->start == pc)
        note_entry(image, function);
}
