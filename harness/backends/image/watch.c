#include "backends/image/watch.h"

#include "backends/image/clock.h"
#include "backends/image/image.h"
#include "machine/tlb.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

// All are numbers of instructions.
enum {
    SLICE = 2000,
    AFTER_EVENT = 20000, // that the kernel gets to take a key or a tick
    PER_UNIT = 4000,     // of work
    BOOT_STRETCH = 2000000,
};

enum {
    QUIET_STRETCHES = 20, // in which nothing is printed or stored anew, before the boot is over
    BOOT_STRETCHES = 3000,
    PAGES_READ = 64, // of the first program, for its words
    SURE_WORD = 4,   // letters in a row, which code seldom has
    LONGEST_WORD = 20,
};

// No other hart can then be between a change of a table and the fence that it sends for.
static bool runs_alone(const struct image *image)
{
    for (unsigned hart = 0; hart < image->board.hart_count; hart++)
        if (hart != image_hart(image) && image->board.harts[hart]->privilege != CPU_USER &&
            cpu_is_awake(image->board.cpu, hart))
            return false;
    return true;
}

static void judge_entry(struct image *image)
{
    struct machine *machine = &image->machine;
    struct satp satp = satp_split(machine->geometry, image_registers(image)->satp);
    image->watch.entries++;
    if (!satp.mode || image->watching == WATCH_NOTHING)
        return;
    if (runs_alone(image))
        tlb_enter(machine, satp.root);
    scrutiny_of_entry(image, satp.root, runs_alone(image));
}

static void accept_halt(struct image *image)
{
    if (image->machine.incident.kind != INCIDENT_PANIC || !image->turns.is_up)
        return;
    incident_clear(&image->machine.incident);
    image->watch.has_halted = true;
}

static uint64_t take_turn(struct image *image, unsigned hart, uint64_t most)
{
    uint64_t before = image->board.harts[hart]->executed;
    image_select_hart(image, hart);
    enum cpu_stop stop = cpu_run(image->board.cpu, hart, most);
    uint64_t spent = image->board.harts[hart]->executed - before;
    if (stop == CPU_AT_BREAKPOINT)
        hooks_take_over(image);
    if (stop == CPU_ENTERED_USER && !image_has_stopped(image))
        judge_entry(image);
    crash_review_faults(image);
    accept_halt(image);
    devices_update(image->board.devices);
    return spent;
}

static bool goes_on(const struct image *image)
{
    return !image_has_stopped(image) && !image->watch.has_halted &&
           (image->turns.is_up || !image->watch.entries);
}

// While every hart waits, time jumps to what comes next.
static void run_for(struct image *image, uint64_t left)
{
    while (left && goes_on(image)) {
        uint64_t spent = 0;
        for (unsigned hart = 0; hart < image->board.hart_count && goes_on(image); hart++)
            if (cpu_is_awake(image->board.cpu, hart))
                spent += MAXIMUM(take_turn(image, hart, MINIMUM(left, SLICE)), 1);
        if (!spent && !devices_finish_disk(image->board.devices))
            clock_fire(&image->board, CLOCK_ALL_HARTS);
        image->turns.instructions += spent;
        left -= MINIMUM(left, spent ?: AFTER_EVENT);
    }
}

static bool ends_word(uint8_t byte)
{
    return !byte || isspace(byte);
}

static void add_words(char words[KNOWN_WORDS_SIZE], const uint8_t *bytes, size_t size)
{
    for (size_t start = 0, end; start < size; start = end + 1) {
        for (end = start; end < size && (isalnum(bytes[end]) || bytes[end] == '_');)
            end++;
        size_t length = end - start, used = strlen(words);
        bool is_apart =
            (!start || ends_word(bytes[start - 1])) && (end == size || ends_word(bytes[end]));
        if ((is_apart || length >= SURE_WORD) && length > 1 && length <= LONGEST_WORD &&
            islower(bytes[start]) && used + length + 1 < KNOWN_WORDS_SIZE &&
            !memmem(words, used, bytes + start, length))
            snprintf(words + used, KNOWN_WORDS_SIZE - used, "%.*s ", (int)length, bytes + start);
    }
}

// A shell has the names of its commands among its constants, which follow its code.
static void learn_words(struct image *image, char words[KNOWN_WORDS_SIZE])
{
    const struct text *output = devices_output(image->board.devices);
    struct ram *ram = &image->machine.ram;
    struct translation translation;
    for (uint64_t page = frame_down(image_registers(image)->pc), count = 0;
         image->watch.entries && count < PAGES_READ &&
         cpu_translate(image->board.cpu, image_hart(image), page, ACCESS_LOAD, CPU_USER, ram_load,
                       ram, &translation) == MMU_OK;
         page += FRAME_SIZE, count++)
        add_words(words, ram_read(ram, ram_frame(ram, translation.physical), ALL_LINES),
                  FRAME_SIZE);
    size_t recent = MINIMUM(output->length, KNOWN_WORDS_SIZE); // names of programs, perhaps
    add_words(words, (const uint8_t *)text_string(output) + output->length - recent, recent);
}

static void judge_kernel_tables(struct image *image)
{
    bool pages = false;
    for (unsigned hart = 0; hart < image->board.hart_count; hart++) {
        struct satp satp = satp_split(image->machine.geometry, image->board.harts[hart]->satp);
        pages |= satp.mode != 0;
        if (satp.mode && image->watching != WATCH_NOTHING)
            scrutiny_of_table(image, satp.root);
    }
    if (!pages)
        image_give_up(image, "it turns no paging on and starts no program, so nothing is checked");
}

void watch_boot(struct image *image, struct kernel_profile *profile)
{
    cpu_hold_time(image->board.cpu, false);
    for (unsigned quiet = 0, stretch = 0;
         goes_on(image) && quiet < QUIET_STRETCHES && stretch < BOOT_STRETCHES; stretch++) {
        uint64_t signs = devices_output(image->board.devices)->length + image->board.fresh_stores;
        run_for(image, BOOT_STRETCH);
        quiet = signs == devices_output(image->board.devices)->length + image->board.fresh_stores
                    ? quiet + 1
                    : 0;
    }
    if (!image->watch.entries && !image_has_stopped(image))
        judge_kernel_tables(image);
    image->turns.is_up = true;
    image->machine.pool.booting = false;
    learn_words(image, profile->words);
    profile_complete_for_watching(image, profile);
}

void watch_run(struct image *image, struct job *job)
{
    uint64_t operand = job->call.operands[0], start = image->turns.instructions;
    job->reply =
        (struct kernel_reply){.outcome = image->watch.has_halted ? OUTCOME_SKIPPED : OUTCOME_OK};
    for (; job->call.operation == OP_TYPE && operand; operand >>= 8)
        devices_type(image->board.devices, &(uint8_t){operand}, 1);
    if (job->call.operation == OP_TICK)
        clock_fire(&image->board, CLOCK_ALL_HARTS);
    board_cover(&image->board, true);
    run_for(image, job->call.operation == OP_RUN ? operand : AFTER_EVENT);
    board_cover(&image->board, false);
    image->machine.work += (image->turns.instructions - start) / PER_UNIT;
    job->state = image_has_stopped(image) ? JOB_STOPPED : JOB_DONE;
}
