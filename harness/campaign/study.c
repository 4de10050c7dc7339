#include "campaign/study.h"

#include "backends/image/description.h"
#include "base/process.h"
#include "report/escape.h"
#include "report/summary.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

// This step asks nothing of the kernel, so only a boot that went wrong keeps it from running.
static bool is_stuck(struct runner *runner, const struct machine_options *machine)
{
    struct trace trace = {.options = *machine};
    struct run_result result = {0};
    trace_add(&trace, &(struct step){.operation = OP_PRESSURE, .operands[0].offset = PRESSURE_OFF},
              NULL);
    run_trace(runner, &trace, &(struct run_request){0}, &result);
    trace_free(&trace);
    text_free(&result.error);
    return result.verdict == VERDICT_FINDING && !result.steps && !result.skipped;
}

static bool boot_once(struct target *target, const struct machine_options *machine, json_t *facts,
                      struct text *error)
{
    struct coverage coverage = {0};
    struct runner *runner = run_open(target->path, CHECKS_STEP, error);
    if (!runner)
        return false;
    const struct kernel_profile *profile = run_boot(runner, machine, error);
    bool works = profile && coverage_open(&coverage, runner, error);
    if (works) {
        summary_add_profile(facts, profile);
        if (profile->unfit)
            json_object_set_new(facts, "unfit", escape_json_line(profile->unfit));
        shared_copy_profile(&target->profile, profile);
        json_object_set_new(facts, "edge_count", json_integer((json_int_t)coverage.edge_count));
        json_object_set_new(facts, "stuck", json_boolean(is_stuck(runner, machine)));
    }
    run_close(runner);
    return works;
}

// Takes over `path`, which may be NULL. Other processes start in other folders.
static bool resolve(char *path, char absolute[PATH_MAX], struct text *error)
{
    bool found = path && (realpath(path, absolute) ||
                          text_fail(error, "cannot find %s: %s", path, strerror(errno)));
    free(path);
    return found;
}

static json_t *conclude(struct target *target, json_t *facts, struct text *error)
{
    if (error->length) {
        json_object_clear(facts);
        json_object_set_new(facts, "error", escape_json(text_string(error)));
        target->path[0] = target->replay_path[0] = '\0';
    }
    text_free(error);
    return facts;
}

json_t *study_host(const struct kernel_choice *choice, struct plan *plan)
{
    struct target *target = &plan->targets[BACKEND_HOST];
    struct text error = {0};
    json_t *facts = json_object();
    if (resolve(builds_make_host(choice, VARIANT_FUZZ, &error), target->path, &error) &&
        boot_once(target, &plan->chosen, facts, &error))
        resolve(builds_make_host(choice, VARIANT_CHECKED, &error), target->replay_path, &error);
    target->varies = target->profile.has.any_machine;
    return conclude(target, facts, &error);
}

static bool read_description(struct target *target, struct text *error)
{
    if (!description_is_at(target->path)) // it is a port
        return true;
    struct description *description = description_open(target->path, error);
    if (!description)
        return false;
    struct machine_options on_opensbi = {.mode = MODE_SV39, .firmware = FIRMWARE_OPENSBI};
    target->varies = description_is_core(description);
    target->has_opensbi = description_launch(description, &on_opensbi)->firmware;
    description_close(description);
    return true;
}

static void note_build(void *shared, const char *line)
{
    struct shared_memory *memory = shared;
    snprintf(memory->build_line, sizeof memory->build_line - 1, "%s", line);
}

static json_t *study_image(const struct kernel_choice *choice, struct shared_memory *shared)
{
    struct target *target = &shared->plan.targets[BACKEND_IMAGE];
    struct text error = {0};
    json_t *facts = json_object();
    bool is_mistake;
    if (resolve(builds_make_image(choice, note_build, shared, &is_mistake, &error), target->path,
                &error) &&
        read_description(target, &error) && boot_once(target, &shared->plan.chosen, facts, &error))
        memcpy(target->replay_path, target->path, sizeof target->path);
    conclude(target, facts, &error);
    json_object_set_new(facts, "is_mistake", json_boolean(is_mistake));
    return facts;
}

void study_start_image(struct image_study *study, const struct kernel_choice *choice,
                       struct shared_memory *shared)
{
    fflush(NULL);
    study->answer = memfd_create("vmfuzz-image", MFD_CLOEXEC);
    pid_t parent = getpid();
    study->child = study->answer < 0 ? -1 : fork();
    if (study->child < 0)
        fatal("cannot start a process: %s", strerror(errno));
    setpgid(study->child, 0); // so that Ctrl-C reaches only the parent
    if (study->child)
        return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    _exit(getppid() != parent || json_dumpfd(study_image(choice, shared), study->answer, 0));
}

json_t *study_poll_image(struct image_study *study)
{
    siginfo_t end = {0};
    if (study->child <= 0 || waitid(P_PID, study->child, &end, WEXITED | WNOHANG | WNOWAIT) != 0 ||
        !end.si_pid)
        return NULL;
    int status = process_wait(study->child);
    lseek(study->answer, 0, SEEK_SET);
    json_t *facts = status == 0 ? json_loadfd(study->answer, 0, NULL) : NULL;
    close(study->answer);
    study->child = 0;
    return facts
               ? facts
               : json_pack("{so}", "error",
                           json_sprintf("the process that boots it ended with status %d", status));
}

void study_cancel(struct image_study *study)
{
    if (study->child <= 0)
        return;
    kill(study->child, SIGKILL);
    process_wait(study->child);
    close(study->answer);
    study->child = 0;
}
