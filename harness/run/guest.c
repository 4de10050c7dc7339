#include "run/guest.h"

#include "check/symbols.h"
#include "machine/access.h"
#include "machine/globals.h"
#include "machine/lock.h"
#include "machine/pages.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <gelf.h>
#include <link.h>
#include <string.h>
#include <unistd.h>

// Several times what the slowest loop over pages takes, instrumented and on a slow host.
static const double SECONDS_PER_PAGE = 2e-6;

enum {
    CONTENTION_LIMIT = 200 // switch points
};

struct guest guest;

static void *handle;

// Only .data and .bss go back in time. Coverage counters have sections of their own.
static void open_sections(Elf *elf, uintptr_t base)
{
    static const char *const variables[AREA_COUNT] = {".data", ".bss"};
    size_t names = 0;
    GElf_Shdr header;
    elf_getshdrstrndx(elf, &names);
    sites.base = base;
    for (Elf_Scn *section = NULL;
         (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
        const char *name = elf_strptr(elf, names, header.sh_name);
        if (header.sh_flags & SHF_EXECINSTR)
            sites.size = MAXIMUM(sites.size, header.sh_addr + header.sh_size);
        for (unsigned i = 0; i < AREA_COUNT; i++)
            if (name && header.sh_size && strcmp(name, variables[i]) == 0)
                globals_open(i, (void *)(base + header.sh_addr), header.sh_size);
    }
}

static bool read_layout(const char *library, struct text *error)
{
    struct link_map *map = NULL;
    int descriptor = open(library, O_RDONLY | O_CLOEXEC);
    elf_version(EV_CURRENT);
    Elf *elf = descriptor < 0 ? NULL : elf_begin(descriptor, ELF_C_READ_MMAP, NULL);
    if (elf && dlinfo(handle, RTLD_DI_LINKMAP, &map) == 0)
        open_sections(elf, map->l_addr);
    elf_end(elf);
    if (descriptor >= 0)
        close(descriptor);
    return sites.size || text_fail(error, "cannot read the sections of %s", library);
}

bool guest_load(const char *library, struct text *error)
{
    if (!shadow_create(error))
        return false;
    handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
    guest.adapter = handle ? dlsym(handle, "vmfuzz_kernel") : NULL;
    if (!guest.adapter)
        text_fail(error, "cannot load the kernel: %s", dlerror());
    if (!guest.adapter || !read_layout(library, error)) {
        guest_unload();
        return false;
    }
    symbols_open(library);
    hart_setup();
    return true;
}

void guest_unload(void)
{
    pages_release();
    globals_reset(); // the loader may keep the library, and hand it out again
    globals_close();
    symbols_close();
    if (handle)
        dlclose(handle);
    handle = NULL;
    guest.adapter = NULL;
    sites.base = sites.size = 0;
}

struct exchange {
    const struct kernel_call *call;
    struct kernel_reply *reply;
};

static void serve(void *context)
{
    const struct exchange *exchange = context;
    guest.adapter->call(exchange->call, exchange->reply);
}

static bool returns(const struct kernel_call *call, size_t buffer_size, struct kernel_reply *reply,
                    uint64_t pages)
{
    hart = &harts[call->hart];
    hart->windows[0] = (struct window){reply, sizeof *reply};
    hart->windows[1] = (struct window){call->buffer, buffer_size};
    *reply = (struct kernel_reply){0};
    return hart_call(serve, &(struct exchange){call, reply},
                     guest.patience + (double)pages * SECONDS_PER_PAGE);
}

bool guest_call(const struct kernel_call *call, size_t buffer_size, struct kernel_reply *reply,
                uint64_t pages)
{
    return returns(call, buffer_size, reply, pages) && incident.kind == INCIDENT_NONE;
}

struct trial {
    uint64_t free_frames, budget;
};

static struct trial begin_trial(void)
{
    ram_try();
    return (struct trial){pool.free_frames, pool.budget};
}

static void undo_trial(struct trial trial)
{
    ram_undo();
    globals_undo();
    lock_forget();
    pool.free_frames = trial.free_frames;
    pool.budget = trial.budget;
}

bool guest_panics(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct trial trial = begin_trial();
    bool returned = returns(call, 0, reply, 0);
    undo_trial(trial);
    // The machine objects to a second free before the kernel gets to.
    if (returned || incident.kind == INCIDENT_PANIC || incident.kind == INCIDENT_FREED_TWICE)
        incident_clear();
    return !returned && incident.kind == INCIDENT_NONE;
}

struct question {
    uint64_t wanted; // an address, or UINT64_MAX
    size_t limit;
    bool answered;
};

static void take_all(void *context)
{
    struct question *question = context;
    for (size_t seen = pool.answers.count, calls = 0;
         !question->answered && calls++ < question->limit && guest.adapter->take(hart->id);)
        for (; seen < pool.answers.count; seen++)
            question->answered |=
                pool.answers.items[seen] == question->wanted || seen >= question->limit;
}

// The hart that has just run comes first, as the likeliest to hold a frame that was freed.
static bool empty_allocator(struct question *question)
{
    uint64_t frames = world.profile->options.ram >> FRAME_SHIFT;
    unsigned first = hart->id, count = world.profile->options.harts;
    question->limit = MINIMUM(question->limit, 2 * frames); // a free list may be a loop
    for (unsigned i = 0; i < count; i++) {
        hart = &harts[(first + i) % count];
        if (!hart_call(take_all, question, guest.patience + (double)frames * 10 * SECONDS_PER_PAGE))
            return false;
        lock_check_released();
    }
    return incident.kind == INCIDENT_NONE;
}

static void take_one(void *unused)
{
    (void)unused;
    guest.adapter->take(hart->id);
}

static void run_taker(void *unused)
{
    if (!hart_call(take_one, unused, guest.patience))
        schedule_stop();
}

// Under `pressure` the allocator is not really empty, so only here do harts raid each other's lists
// at the same time. The first is switched out at each of its points in turn.
static bool contend(unsigned first, unsigned second)
{
    uint32_t point = 0;
    struct task tasks[] = {{.hart = first, .run = run_taker, .switches = &point, .switch_count = 1},
                           {.hart = second, .run = run_taker}};
    access_expose_variables();
    do {
        point++;
        schedule_run(tasks, COUNT_OF(tasks));
        lock_check_released();
    } while (incident.kind == INCIDENT_NONE && point < MINIMUM(tasks[0].points, CONTENTION_LIMIT));
    return incident.kind == INCIDENT_NONE;
}

bool guest_ask_allocator(const struct frame *wanted, size_t limit)
{
    if (!guest.adapter->take || ram.unwatched)
        return false;
    struct question question = {wanted ? ram_address(wanted) : UINT64_MAX, limit, false};
    struct hart *asker = hart;
    struct trial trial = begin_trial();
    pool.answers.count = 0;
    pool.asking = true;
    bool sound = empty_allocator(&question);
    for (unsigned other = 1; sound && !wanted && !question.answered && !pool.booting &&
                             other < world.profile->options.harts;
         other++)
        sound = contend(0, other) && contend(other, other - 1);
    pool.asking = false;
    hart = asker;
    undo_trial(trial);
    pool.work += pool.answers.count;
    return sound;
}
