#include "backends/image/slices.h"

#include "backends/image/image.h"

#include <string.h>

enum {
    LONGEST_STRING = ARGUMENT_LENGTH_LIMIT + 1,
    WORD_LIMIT = SLICES_ROOM / sizeof(uint64_t),
};

// The words to be lent, before it is known where.
struct draft {
    struct image *image;
    const struct user *user;
    uint64_t words[WORD_LIMIT];
    bool is_relative[WORD_LIMIT]; // the word is the number of another, whose address it will be
    unsigned count;
    struct kernel_span busy; // what the call itself reads or writes
};

static unsigned word_size(const struct image *image)
{
    return image->board.xlen / 8;
}

static void note_busy(struct draft *draft, uint64_t address, uint64_t length)
{
    uint64_t end = address + MINIMUM(length, UINT64_MAX - address);
    draft->busy =
        (struct kernel_span){MINIMUM(draft->busy.start, address), MAXIMUM(draft->busy.end, end)};
}

static void add_slice(struct draft *draft, uint64_t address, uint64_t length, bool is_relative)
{
    if (draft->count + 2 <= WORD_LIMIT) {
        draft->is_relative[draft->count] = is_relative;
        draft->words[draft->count] = address;
        draft->words[draft->count + 1] = length;
    }
    draft->count += 2;
    if (!is_relative && length)
        note_busy(draft, address, length);
}

static void add_string(struct draft *draft, uint64_t address)
{
    uint64_t length = 0;
    for (char letter;
         length < LONGEST_STRING &&
         user_read(&draft->image->machine, draft->user->root, address + length, &letter, 1) &&
         letter;)
        length++;
    add_slice(draft, address, length, false);
}

// The list of pointers becomes a slice of slices.
static void add_strings(struct draft *draft, uint64_t vector)
{
    unsigned head = draft->count, size = word_size(draft->image), count = 0;
    add_slice(draft, head + 2, 0, true);
    for (uint64_t pointer = 0; count <= ARGUMENT_LIMIT &&
                               user_read(&draft->image->machine, draft->user->root,
                                         vector + count * size, &pointer, size) &&
                               pointer;
         count++)
        add_string(draft, pointer);
    if (head + 2 <= WORD_LIMIT)
        draft->words[head + 1] = count;
}

static void add_argument(struct draft *draft, const struct term *term,
                         const struct request *request)
{
    uint64_t value = request->arguments[term->parameter];
    if (request->call == CALL_READ || request->call == CALL_WRITE)
        add_slice(draft, value, request->arguments[2], false);
    else if (request->call == CALL_PIPE)
        add_slice(draft, value, 2, false);
    else if (request->call == CALL_EXEC && term->parameter == 2) // an environment
        add_slice(draft, 0, 0, false);
    else if (request->call == CALL_EXEC && term->parameter == 1)
        add_strings(draft, value);
    else
        add_string(draft, value);
    if (request->call == CALL_PIPE)
        note_busy(draft, value, 2 * sizeof(uint64_t));
}

// Where the loan would lie in this page, or 0. Another process could see it in a page that is not
// the process's own, but only while steps run at once.
static uint64_t place_in(const struct draft *draft, uint64_t page, bool must_be_own)
{
    const struct user *user = draft->user;
    struct translation translation;
    uint64_t address = page + (HART_LIMIT - 1 - user->hart) * SLICES_ROOM;
    uint64_t end = address + SLICES_ROOM;
    bool is_busy = address < draft->busy.end && end > draft->busy.start;
    bool meets_break =
        page < user->size && end >= user->size; // a kernel may refuse what ends there
    return !is_busy && !meets_break &&
                   image_translate(draft->image, user->root, address,
                                   must_be_own ? ACCESS_STORE : ACCESS_LOAD, &translation) == MMU_OK
               ? address
               : 0;
}

static uint64_t find_place(const struct draft *draft, bool must_be_own)
{
    const struct user *user = draft->user;
    const uint64_t stack = frame_down(user->first_sp - 1), code = frame_down(user->pc);
    const uint64_t pages[] = {stack, stack - FRAME_SIZE, code + FRAME_SIZE, code};
    uint64_t address = 0;
    for (size_t i = 0; !address && i < COUNT_OF(pages); i++)
        address = place_in(draft, pages[i], must_be_own);
    return address;
}

// It leaves no record of who wrote.
static uint8_t *open_room(struct image *image, uint64_t physical)
{
    struct ram *ram = &image->machine.ram;
    uint64_t lines = lines_of(frame_offset(physical), SLICES_ROOM);
    cpu_memory_changed(image->board.cpu, physical, SLICES_ROOM);
    return ram_write(ram, ram_frame(ram, physical), lines) + frame_offset(physical);
}

static uint64_t physical_of(struct image *image, const struct user *user, uint64_t address)
{
    const struct frame *frame = machine_frame_at(&image->machine, user->root, address);
    return frame ? ram_address(&image->machine.ram, frame) + frame_offset(address) : 0;
}

static void lend(const struct draft *draft, uint64_t address, bool is_for_status)
{
    struct image *image = draft->image;
    struct loan *loan = &image->slices.loans[draft->user->hart];
    unsigned size = word_size(image);
    *loan = (struct loan){draft->user, address, physical_of(image, draft->user, address),
                          draft->count * size, .is_for_status = is_for_status};
    for (unsigned i = 0; i < draft->count; i++) {
        uint64_t word = draft->is_relative[i] ? address + draft->words[i] * size : draft->words[i];
        memcpy(loan->during + i * size, &word, size);
    }
    uint8_t *bytes = open_room(image, loan->physical);
    memcpy(loan->before, bytes, loan->size);
    memcpy(bytes, loan->during, loan->size);
}

bool slices_lend(struct image *image, const struct user *user, const struct request *request,
                 struct system_call *call)
{
    const struct form *form = image->calls.forms[request->call];
    if (!form || !(form->has_slices || calls_drops_status(request)))
        return true;
    struct draft draft = {image, user, .busy.start = UINT64_MAX};
    uint64_t *firsts[CALL_ARGUMENTS];
    unsigned count = 0;
    for (unsigned i = 0; i < CALL_ARGUMENTS; i++) {
        const struct term *term = &form->arguments[i];
        if (!term->is_slice && !(calls_drops_status(request) && term->parameter == 0))
            continue;
        *(firsts[count++] = &call->arguments[i]) = draft.count * word_size(image);
        if (term->is_slice)
            add_argument(&draft, term, request);
        else
            draft.count++;
    }
    bool is_watched = races_are_on(&image->races);
    uint64_t address = find_place(&draft, true) ?: is_watched ? 0 : find_place(&draft, false);
    if (!address || draft.count > WORD_LIMIT ||
        (is_watched && calls_has(&image->calls, CALL_THREAD)))
        return image_give_up(image, "a process has no page in which to pass its arguments");
    while (count)
        *firsts[--count] += address;
    if (draft.count)
        lend(&draft, address, calls_drops_status(request));
    return true;
}

static void restore(struct image *image, const struct loan *loan, uint64_t physical, bool is_sure)
{
    struct ram *ram = &image->machine.ram;
    struct frame *frame = ram_frame(ram, physical);
    if (frame && frame->state != FRAME_FREE &&
        (is_sure || memcmp(ram_read(ram, frame, ALL_LINES) + frame_offset(physical), loan->during,
                           loan->size) == 0))
        memcpy(open_room(image, physical), loan->before, loan->size);
}

// The kernel may have copied the page meanwhile, or given its frame to somebody else.
void slices_withdraw(struct image *image, const struct user *user)
{
    for (struct loan *loan = image->slices.loans; loan < image->slices.loans + HART_LIMIT; loan++) {
        if (loan->user != user)
            continue;
        restore(image, loan, loan->physical, false);
        if (user->state == USER_READY)
            restore(image, loan, physical_of(image, user, loan->address), loan->is_for_status);
        loan->user = NULL;
    }
}
