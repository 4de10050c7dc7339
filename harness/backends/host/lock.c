#include "backends/host/lock.h"

#include "backends/host/access.h"
#include "backends/host/call.h"
#include "backends/host/host.h"
#include "backends/host/schedule.h"

#include <stdio.h>
#include <string.h>

enum {
    // Spins, by all harts together, with nothing else happening. A try-lock gives up long before.
    FUTILE_SPINS = 2000
};

struct holding {
    const volatile void *word;
    size_t size;
    unsigned hart;
    site_t site;
};

static VECTOR(struct holding) taken; // may still list locks that have been released
static struct wait {
    const volatile void *word;
    uint64_t value;
    site_t site;
} waits[HART_LIMIT];
static unsigned futile_spins;

static uint64_t value_of(const volatile void *word, size_t size)
{
    uint64_t value = 0;
    if (size == sizeof(uint32_t))
        return *(const volatile uint32_t *)word;
    memcpy(&value, (const void *)word, MINIMUM(size, sizeof value));
    return value;
}

static bool is_held(const struct holding *holding)
{
    return value_of(holding->word, holding->size) != 0;
}

static const struct holding *holder_of(const volatile void *word)
{
    for (size_t i = taken.count; i-- > 0;)
        if (taken.items[i].word == word)
            return &taken.items[i];
    return NULL;
}

void lock_note_progress(void)
{
    futile_spins = 0;
}

void lock_forget(void)
{
    taken.count = futile_spins = 0;
    for (unsigned i = 0; i < HART_LIMIT; i++)
        waits[i].word = NULL;
}

void lock_check_released(void)
{
    VECTOR_EACH(holding, &taken)
        if (is_held(holding))
            NOTE_INCIDENT(INCIDENT_LOCK_MISUSE, holder_of(holding->word)->site,
                          "took a lock that was never released");
    lock_forget();
}

static __attribute__((noinline)) void make_room(void)
{
    while (taken.count && !is_held(&taken.items[taken.count - 1]))
        taken.count--;
    (void)VECTOR_PUSH(&taken);
}

static inline void note_taken(const volatile void *word, size_t size, site_t site)
{
    if (taken.count != 1 || taken.items[0].word != word) // mostly it is the same lock again
        make_room();
    taken.items[taken.count - 1] = (struct holding){word, size, host.machine.hart->id, site};
    waits[host.machine.hart->id].word = NULL;
    futile_spins = 0;
}

static _Noreturn void report_stuck(const struct wait *wait)
{
    const struct holding *holder = holder_of(wait->word);
    struct incident *noted = &host.machine.incident;
    bool own = holder && holder->hart == host.machine.hart->id;
    if (!NOTE_INCIDENT(own ? INCIDENT_LOCK_MISUSE : INCIDENT_DEADLOCK, wait->site, "%s",
                       own ? "took a lock that its hart holds already"
                           : "waits for a lock that no hart will release"))
        call_escape();
    if (holder) {
        noted->other_label = "taken by";
        noted->other = holder->site;
    }
    if (holder && !own && waits[holder->hart].word) {
        snprintf(noted->detail, sizeof noted->detail,
                 "hart %u waits for hart %u, which is waiting too\n", host.machine.hart->id,
                 holder->hart);
        noted->third_label = "which waits in";
        noted->third = waits[holder->hart].site;
    }
    call_escape();
}

static void spin(const volatile void *word, uint64_t value, site_t site)
{
    struct wait *wait = &waits[host.machine.hart->id];
    bool again = wait->word == word && wait->value == value;
    *wait = (struct wait){word, value, site};
    if (!again)
        futile_spins = 0;
    else if (++futile_spins > FUTILE_SPINS)
        report_stuck(wait);
    else
        schedule_wait(site);
}

void host_lock(uint32_t *lock)
{
    const struct call_frame *from = THIS_FRAME->caller;
    access_note(TOUCH_LOCK, lock, sizeof *lock, from);
    while (*lock)
        spin(lock, *lock, site_of(from));
    note_taken(lock, sizeof *lock, site_of(from));
    *lock = 1;
}

void host_unlock(uint32_t *lock)
{
    const struct call_frame *from = THIS_FRAME->caller;
    access_note(TOUCH_LOCK, lock, sizeof *lock, from);
    const struct holding *holder = holder_of(lock);
    if (!*lock || (holder && holder->hart != host.machine.hart->id)) {
        NOTE_INCIDENT(INCIDENT_LOCK_MISUSE, site_of(from),
                      "released a lock that its hart does not hold");
        call_escape();
    }
    *lock = 0;
}

// Other harts may run inside `spin`, so the word is judged only after the last chance of that.
void *host_atomic(volatile void *address, size_t size, enum host_atomic kind)
{
    const struct call_frame *from = THIS_FRAME;
    bool may_wait = kind == HOST_ATOMIC_EXCHANGE || kind == HOST_ATOMIC_COMPARE;
    bool retrying = may_wait && waits[host.machine.hart->id].word == address;
    if (kind == HOST_ATOMIC_LOAD && host.machine.concurrent) {
        schedule_atomic_load(address, size, from);
        if (host.watches)
            access_store((uintptr_t)address, size, from);
    } else if (!retrying || !host.machine.concurrent) {
        access_note(kind == HOST_ATOMIC_EXCHANGE ? TOUCH_LOCK : TOUCH_ATOMIC, address, size, from);
    } else {
        access_store((uintptr_t)address, size, from);
    }
    if (may_wait && value_of(address, size)) {
        spin(address, value_of(address, size), site_of(from));
        if (host.watches) // another hart has stored since, and the word may be a table's entry
            access_store((uintptr_t)address, size, from);
    }
    if (kind == HOST_ATOMIC_EXCHANGE && !value_of(address, size))
        note_taken(address, size, site_of(from));
    return (void *)address;
}
