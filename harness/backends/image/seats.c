#include "backends/image/seats.h"

#include "backends/image/clock.h"
#include "backends/image/image.h"

#include <assert.h>

enum {
    FAIR_ROUNDS = 3,     // that a scheduler gets before it is pressed
    PRESSED_ROUNDS = 40, // and after that
};

unsigned seats_round(const struct image *image)
{
    unsigned held = 0;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        held += image->turns.harts[hart].user != NULL;
    return image->users.alive - held + 2;
}

bool seats_vacate(struct image *image, unsigned hart, bool insists)
{
    struct user *user = image->turns.harts[hart].user;
    image_select_hart(image, hart);
    if (user && clock_feign(&image->board, hart))
        turns_release(image, hart, DEPARTURE_INTERRUPT);
    else if (user && (insists || !image->habits.preempts) && calls_has(&image->calls, CALL_SLEEP))
        calls_begin(image, user, &(struct request){CALL_SLEEP, {1}});
    else if (!user &&
             (insists || !image->habits.preempts)) // another hart's timer may wake sleepers
        clock_fire(&image->board, CLOCK_ALL_HARTS);
    else
        clock_fire(&image->board, 1U << hart);
    return insists && !user ? turns_run_patiently(image) : turns_run(image);
}

static bool is_seated(const struct user *user, int hart)
{
    return user->hart != NO_HART && (hart == NO_HART || user->hart == hart);
}

bool seats_take(struct image *image, struct user *user, int hart)
{
    unsigned round = seats_round(image), fair = FAIR_ROUNDS * round;
    assert(round > 0);
    if (!image->habits.migrates || (hart != NO_HART && !(image->habits.harts >> hart & 1)))
        hart = NO_HART;
    for (unsigned tries = 0; !is_seated(user, tries < 2 * fair ? hart : NO_HART); tries++) {
        unsigned where = user->hart != NO_HART ? (unsigned)user->hart
                         : hart != NO_HART     ? (unsigned)hart
                                               : user->last_hart;
        // A kernel may keep the process for one hart, and that need not be the one where it began.
        if (tries >= (image->habits.migrates ? 2 * fair : round))
            where = tries % image->board.hart_count;
        if (tries > (FAIR_ROUNDS + PRESSED_ROUNDS) * round * image->board.hart_count)
            return image_give_up(image, "the scheduler never runs one of the processes again");
        if (!seats_vacate(image, where, tries >= fair && (tries / round) % 2))
            return false;
    }
    image_select_hart(image, user->hart);
    return true;
}
