#include "layout.h"
#include "step.h"

#include "sample.h"

// Everything from here on is the same in every exported program.

#ifdef SYS_pause
#define SYS_sleep SYS_pause
#endif

enum {
    PAGE = 4096,
    STEP_COUNT = sizeof steps / sizeof steps[0],
    CREATE = 0x202, // O_CREATE | O_RDWR
    EAGER = 1,      // for the kernels whose sbrk has a second argument

    // What a step gave, beside the byte of a load.
    GAVE_ERROR = 256,
    GAVE_NOTHING,
};

// The processes' code. s1 is the pipe, s2 the step, s3 its count, s4 the end of the steps, and s5
// the descriptor of a COPY or the child's id. The main process fills in the three words at
// `header`.
#define NUMBER(name) [name] "i"(name)
static const char *process_code(void)
{
    const char *start;
    __asm__(
        ".pushsection .rodata\n .option push\n .option norelax\n .balign 8\n"
        "90: j 10f\n"
        "    .org 90b + %[PATH_OFFSET]\n"
        "    .asciz \"image\"\n"
        "91: .asciz \"data\"\n"
        "    .org 90b + 16\n"
        "92: .word 0, 0, 0\n" // header: the pipe, the first step, the end of the steps
        "93: .byte 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n"

        "10: lla t0, 92b\n lw s1, 0(t0)\n lw s2, 4(t0)\n lw s4, 8(t0)\n"
        "11: li a0, 0\n"             // report success
        "12: mv s5, a0\n li s3, 3\n" // report a0, as three nibbles
        "1:  andi t0, s5, 15\n lla a1, 93b\n add a1, a1, t0\n"
        "    mv a0, s1\n li a2, 1\n li a7, %[write]\n ecall\n"
        "    srli s5, s5, 4\n addi s3, s3, -1\n bnez s3, 1b\n"

        // Wait to be let go, and find the next step of this process.
        "13: mv a0, s1\n li a1, 0\n li a2, %[PAGE]\n li a7, %[write]\n ecall\n"
        "    bltz a0, 14f\n"
        "1:  addi s2, s2, %[STEP_SIZE]\n bgeu s2, s4, 14f\n lbu t0, 0(s2)\n bne t0, s1, 1b\n"
        "    lwu s3, 4(s2)\n"
        "15: lbu t0, 1(s2)\n lhu a7, 2(s2)\n ld a0, 8(s2)\n ld a1, 16(s2)\n ld a2, 24(s2)\n"
        "    li t1, %[COPY]\n beq t0, t1, 20f\n li t1, %[FORK]\n beq t0, t1, 21f\n"
        "    li t1, %[LOAD]\n beq t0, t1, 22f\n li t1, %[STORE]\n beq t0, t1, 23f\n"
        "    li t1, %[FETCH]\n beq t0, t1, 24f\n li t1, %[SP]\n beq t0, t1, 25f\n"
        "    li t1, %[WIDE]\n beq t0, t1, 26f\n"
        "    ecall\n li t1, -1\n beq a0, t1, 17f\n" // CALL, OPEN and EXEC
        "    li t1, %[OPEN]\n bne t0, t1, 16f\n li a7, %[close]\n ecall\n"
        "16: li a0, 0\n j 18f\n" // it succeeded
        "17: li a0, %[GAVE_ERROR]\n"
        "18: addi s3, s3, -1\n bnez s3, 15b\n j 12b\n"
        "14: li a0, 0\n li a7, %[exit]\n ecall\n"

        "20: lla a0, 91b\n li a1, 2\n li a7, %[open]\n ecall\n mv s5, a0\n"
        "    lhu a7, 2(s2)\n ld a1, 16(s2)\n ecall\n mv t0, a0\n"
        "    mv a0, s5\n li a7, %[close]\n ecall\n beq t0, a2, 16b\n j 17b\n"

        // Each side closes the pipes that are not its own, so that a pipe ends with its process.
        "21: ecall\n mv s5, a0\n bnez s5, 1f\n ld s1, 8(s2)\n not a1, a1\n"
        "1:  li t0, %[LAST_PIPE]\n li a7, %[close]\n"
        "2:  srl t1, a1, t0\n andi t1, t1, 1\n beqz t1, 3f\n mv a0, t0\n ecall\n"
        "3:  addi t0, t0, -2\n li t1, %[IDLE_PIPE]\n bne t0, t1, 2b\n"
        "    beqz s5, 13b\n bltz s5, 17b\n j 16b\n"

        "22: lbu a0, 0(a0)\n j 18b\n"
        "23: sb a1, 0(a0)\n j 16b\n"
        "24: .word 0x100f\n jalr a0\n j 16b\n" // fence.i, which an assembler may not know
        "25: mv sp, a0\n j 16b\n"
        "26: mv t1, a0\n mv t0, a1\n ld a0, 0(t1)\n ld a1, 8(t1)\n ld a2, 16(t1)\n"
        "    ld a3, 24(t1)\n ld a4, 32(t1)\n ld a5, 40(t1)\n ecall\n"
        "    beqz t0, 1f\n beq a0, t0, 16b\n j 17b\n"
        "1:  addiw t0, a0, 1\n beqz t0, 17b\n j 16b\n"
        "    .org 90b + %[CODE_SIZE]\n"
        ".option pop\n .popsection\n"
        "lla %[start], 90b"
        : [start] "=r"(start)
        : [write] "i"(SYS_write), [exit] "i"(SYS_exit), [open] "i"(SYS_open),
          [close] "i"(SYS_close), NUMBER(PAGE), NUMBER(PATH_OFFSET), NUMBER(STEP_SIZE),
          NUMBER(CODE_SIZE), NUMBER(GAVE_ERROR), NUMBER(IDLE_PIPE), NUMBER(LAST_PIPE), NUMBER(OPEN),
          NUMBER(COPY), NUMBER(FORK), NUMBER(LOAD), NUMBER(STORE), NUMBER(FETCH), NUMBER(SP),
          NUMBER(WIDE));
    return start;
}

static struct {
    _Alignas(8) char page[PAGE];
    long hog, first_process;
    int to_hog, from_hog;
    int astray;      // a step went otherwise than in vmfuzz, so the rest may make no sense
    int trusts_read; // the verdict rests on a read having done what it said
    const struct step *starved_read; // the last that succeeded while memory was short
} state;

static long call(long number, long first, long second, long third)
{
    register long a0 __asm__("a0") = first, a1 __asm__("a1") = second, a2 __asm__("a2") = third;
    register long a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory");
    return a0;
}

static void say(const char *text)
{
    long length = 0;
    while (text[length])
        length++;
    call(SYS_write, 1, (long)text, length);
}

static void say_number(unsigned long number, unsigned base)
{
    if (number >= base)
        say_number(number / base, base);
    call(SYS_write, 1, (long)&"0123456789abcdef"[number % base], 1);
}

static void insist(int holds, const char *what)
{
    if (holds)
        return;
    say("NO VERDICT: cannot ");
    say(what);
    say("\n");
    call(SYS_exit, 2, 0, 0);
}

static void close_from(int descriptor, int stride)
{
    for (; descriptor <= LAST_PIPE; descriptor += stride)
        call(SYS_close, descriptor, 0, 0);
}

static int receive(int descriptor, void *to, long size)
{
    for (long done = 0, part; done < size; done += part)
        if ((part = call(SYS_read, descriptor, (long)to + done, size - done)) <= 0)
            return 0;
    return 1;
}

// After a fork, so that no later write needs a frame for a copy.
static void own_pages(void)
{
    volatile char stack[512], *variables = (volatile char *)&state;
    stack[0] = stack[sizeof stack - 1] = 0;
    for (unsigned long i = 0; i < sizeof state; i += 8)
        variables[i] = variables[i];
}

// Takes up to `pages` pages, and then the last few frames as pipes. It reports each frame with a
// byte, and the end with a zero, because a kernel that grows lazily kills it at the end of memory.
static void be_hog(int orders, int reports, long pages, long spare)
{
    int ends[2];
    long taken = 0, address;
    for (int descriptor = 0; descriptor <= LAST_PIPE; descriptor++)
        if (descriptor != orders && descriptor != reports)
            call(SYS_close, descriptor, 0, 0);
    own_pages();
    receive(orders, ends, 1);
    call(SYS_sbrk, -call(SYS_sbrk, 0, EAGER, 0) & (PAGE - 1), EAGER, 0);
    for (; taken != pages && (address = call(SYS_sbrk, PAGE, EAGER, 0)) != -1; taken++) {
        *(volatile char *)address = 1;
        call(SYS_write, reports, (long)"p", 1);
    }
    while (call(SYS_pipe, (long)ends, 0, 0) == 0)
        call(SYS_write, reports, (long)"p", 1);
    call(SYS_sbrk, -PAGE * (spare < taken ? spare : taken), EAGER, 0);
    call(SYS_write, reports, (long)"", 1);
    receive(orders, ends, 1);
    call(SYS_exit, 0, 0, 0);
}

static void wait_for(long *child)
{
    for (long ended; *child && (ended = call(SYS_wait, 0, 0, 0)) > 0;) {
        state.hog = ended == state.hog ? 0 : state.hog;
        state.first_process = ended == state.first_process ? 0 : state.first_process;
    }
}

static void end_hog(void)
{
    if (!state.hog)
        return;
    call(SYS_close, state.to_hog, 0, 0);
    call(SYS_close, state.from_hog, 0, 0);
    wait_for(&state.hog);
}

// Returns the frames that the hog took; its negative if it died of that.
static long start_hog(long pages, long spare)
{
    int orders[2] = {0}, reports[2] = {0};
    end_hog();
    insist(call(SYS_pipe, (long)orders, 0, 0) == 0 && call(SYS_pipe, (long)reports, 0, 0) == 0 &&
               (state.hog = call(SYS_fork, 0, 0, 0)) >= 0,
           "start the process that takes the memory");
    if (state.hog == 0)
        be_hog(orders[0], reports[1], pages, spare);
    call(SYS_close, orders[0], 0, 0);
    call(SYS_close, reports[1], 0, 0);
    state.to_hog = orders[1];
    state.from_hog = reports[0];
    own_pages();
    call(SYS_write, state.to_hog, (long)"", 1);
    for (long frames = 0, part;; frames += part) {
        if ((part = call(SYS_read, state.from_hog, (long)state.page, PAGE)) <= 0)
            return -frames;
        if (state.page[part - 1] == 0)
            return frames + part - 1;
    }
}

// Leaves exactly `spare` frames free, and returns how many were.
static long exhaust(long spare)
{
    long frames = start_hog(-1, spare);
    if (frames <= 0)
        frames = start_hog(-frames, spare);
    insist(frames > 0, "take all memory");
    return frames;
}

static long count_free_frames(void)
{
    long frames = exhaust(0);
    end_hog();
    return frames;
}

static void fill_page(int byte)
{
    for (volatile char *next = state.page; next < state.page + PAGE; next++)
        *next = (char)byte;
}

static void place(long offset, const void *bytes, long size)
{
    for (long i = 0; i < size; i++)
        ((volatile char *)state.page)[offset + i] = ((const char *)bytes)[i];
}

static int create(const char *name)
{
    call(SYS_unlink, (long)name, 0, 0);
    int file = (int)call(SYS_open, (long)name, CREATE, 0);
    insist(file >= 0, "create a file");
    return file;
}

// Appends the page, again and again if need be.
static void append(int file, long size)
{
    for (long part; size > 0; size -= part) {
        part = size < PAGE ? size : PAGE;
        insist(call(SYS_write, file, (long)state.page, part) == part, "write a file");
    }
}

// The process with this pipe goes on after step `last`.
static void write_image(int pipe, int last)
{
    // clang-format off
    static const unsigned long elf[] = {
        0x010102464c457f, 0, 0x100f30002, CODE_START, 64, 0, 0x38004000000000, 2, // two segments:
        0x500000001, 0x1000, 0, 0, PAGE, PAGE, PAGE,                              // text
        0x600000001, 0x2000, PAGE, PAGE, PAGE / 2, PAGE, PAGE};                   // data
    // clang-format on
    int first_step = CODE_START + CODE_SIZE, end = first_step + STEP_COUNT * STEP_SIZE;
    int header[] = {pipe, first_step + last * STEP_SIZE, end}, file = create("image");
    fill_page(0);
    place(0, elf, sizeof elf);
    append(file, PAGE);
    fill_page(TEXT_FILL);
    place(CODE_START, process_code(), CODE_SIZE);
    place(CODE_START + 16, header, sizeof header);
    for (int i = 0; i < STEP_COUNT; i++)
        place(first_step + i * STEP_SIZE, &steps[i], STEP_SIZE);
    place(end, exec_arguments, sizeof exec_arguments - 1);
    append(file, PAGE);
    fill_page(0x22);
    append(file, PAGE);
    call(SYS_close, file, 0, 0);
}

static void write_other_image(const struct step *step)
{
    int file = create("image");
    place(0, step->head, step->head_size);
    append(file, step->head_size);
    fill_page(0);
    append(file, step->file_size - step->head_size);
    call(SYS_close, file, 0, 0);
}

static void write_data(const struct step *step)
{
    int file = create("data");
    long size = step->number == SYS_read ? (long)step->arguments[2] : 0;
    for (unsigned long i = 0, byte = step->value; (long)i < size; i++) {
        state.page[i % PAGE] = (char)byte;
        byte = step->arguments[0] ? byte % 255 + 1 : byte;
        if ((i + 1) % PAGE == 0 || (long)i + 1 == size)
            append(file, (long)(i % PAGE) + 1);
    }
    call(SYS_close, file, 0, 0);
}

static const char *const file_names[] = {"file0", "file1", "file2"};

static void create_mapped_files(void)
{
    for (int file = 0; file < 3; file++) {
        int descriptor = file_sizes[file] ? create(file_names[file]) : -1;
        for (long i = 0; i < file_sizes[file]; i++) {
            state.page[i % PAGE] = (char)(1 + (first_bytes[file] - 1 + i) % 255);
            if ((i + 1) % PAGE == 0 || i + 1 == file_sizes[file])
                append(descriptor, i % PAGE + 1);
        }
        if (file_sizes[file])
            call(SYS_close, descriptor, 0, 0);
    }
}

// There is no call to seek. Returns how far it got.
static unsigned long skip(int file, unsigned long offset)
{
    unsigned long done = 0;
    for (long part = 1; part > 0 && done<offset; done += part> 0 ? part : 0)
        part = call(SYS_read, file, (long)state.page,
                    offset - done < PAGE ? (long)(offset - done) : PAGE);
    return done;
}

// Returns whether the file is as it should be.
static int use_file(const struct step *step)
{
    int file = (int)call(SYS_open, (long)file_names[step->arguments[0]], 2, 0);
    insist(file >= 0, "open a file");
    unsigned long found = skip(file, step->arguments[1]);
    if (step->action == WRITE_FILE) {
        fill_page((int)step->value);
        append(file, (long)step->arguments[2]);
    } else if (found == step->arguments[1]) {
        found = receive(file, state.page, 1) ? (unsigned char)state.page[0] : -1UL;
    }
    call(SYS_close, file, 0, 0);
    return step->action == WRITE_FILE || (found >= step->value && found <= step->arguments[2]);
}

static void prepare_files(const struct step *step)
{
    if (step->action == COPY)
        write_data(step);
    else if (step->action == EXEC && step->file_size < 0)
        call(SYS_unlink, (long)"image", 0, 0);
    else if (step->action == EXEC && step->head)
        write_other_image(step);
    else if (step->action == EXEC)
        write_image(step->pipe, (int)(step - steps));
}

struct contents {
    unsigned long size;
    unsigned checksum;
};

static struct contents contents_of_data(void)
{
    struct contents contents = {0, 0};
    int file = (int)call(SYS_open, (long)"data", 0, 0);
    for (long part; (part = call(SYS_read, file, (long)state.page, PAGE)) > 0;
         contents.size += part)
        for (long i = 0; i < part; i++)
            contents.checksum = contents.checksum * 31 + (unsigned char)state.page[i];
    call(SYS_close, file, 0, 0);
    return contents;
}

// Reads a byte to an address past the break. If the kernel says that it is there, writes it back.
static int read_lies_about_one_byte(void)
{
    long address = call(SYS_sbrk, 0, EAGER, 0) + 2L * PAGE;
    int file = create("data");
    fill_page(1);
    append(file, 1);
    file = (int)call(SYS_open, (long)"data", 0, 0);
    if (call(SYS_read, file, address, 1) != 1)
        return 0;
    call(SYS_write, create("data"), address, 1);
    return contents_of_data().checksum != 1;
}

// In the xv6 of 2019, a read of a file returns its count even if the copy has failed. A child finds
// that out, since another kernel may end it for trying.
static int read_hides_failures(void)
{
    int status = 0;
    long child = call(SYS_fork, 0, 0, 0);
    if (child == 0)
        call(SYS_exit, read_lies_about_one_byte(), 0, 0);
    return child > 0 && call(SYS_wait, (long)&status, 0, 0) == child && status == 1;
}

static unsigned hear_from(int pipe)
{
    unsigned char nibbles[3] = {0};
    if (!receive(pipe - 1, nibbles, sizeof nibbles))
        return GAVE_NOTHING;
    return nibbles[0] | nibbles[1] << 4 | nibbles[2] << 8;
}

static int is_as_wanted(const struct step *step, unsigned gave)
{
    if (step->want == ERROR || step->want == GONE)
        return gave == (step->want == ERROR ? GAVE_ERROR : GAVE_NOTHING);
    if (step->want == OTHER_BYTE || step->want == OTHER_BYTES)
        return gave < GAVE_ERROR &&
               step->value != (step->want == OTHER_BYTE ? gave : contents_of_data().checksum);
    return step->want == ANY || gave < GAVE_ERROR;
}

static void show(const struct step *step, unsigned gave, int as_wanted)
{
    say(" => ");
    say(gave == GAVE_NOTHING ? "ended" : gave == GAVE_ERROR ? "error" : "ok");
    if (step->action == LOAD && gave < GAVE_ERROR) {
        say(", 0x");
        say_number(gave, 16);
    }
    say(!as_wanted ? "   <- not as in vmfuzz" : step->remark ? step->remark : "");
}

// What a write has copied can be seen in the file, but what a read has copied cannot.
static unsigned check_copy(const struct step *step, unsigned gave)
{
    int copied = step->action == COPY && gave < GAVE_ERROR && step->arguments[2];
    int was_read = copied && step->number == SYS_read;
    if (was_read && state.hog)
        state.starved_read = step;
    state.trusts_read = was_read || (step->want == OTHER_BYTE && state.starved_read &&
                                     state.starved_read->value == step->value);
    return copied && !was_read && contents_of_data().size < step->arguments[2] ? GAVE_ERROR : gave;
}

static void conduct(const struct step *step)
{
    say(step->text ? "  " : "");
    say(step->text ? step->text : "");
    if (step->action == PRESSURE && (long)step->arguments[0] < 0) {
        end_hog();
    } else if (step->action == PRESSURE) {
        exhaust((long)step->arguments[0]);
    } else if (step->action == WRITE_FILE || step->action == READ_FILE) {
        int is_right = use_file(step);
        state.astray = step->want == ERROR && is_right;
        say(step->want != ERROR ? "" : is_right ? "   <- right, not as in vmfuzz" : step->remark);
    } else if (step->action == REAP && step->arguments[0]) {
        call(SYS_sleep, 3, 0, 0);
    } else if (step->action == REAP) {
        wait_for(&state.first_process);
    } else {
        prepare_files(step);
        unsigned gave =
            receive(step->pipe - 1, state.page, PAGE) ? hear_from(step->pipe) : GAVE_NOTHING;
        gave = check_copy(step, gave);
        int as_wanted = is_as_wanted(step, gave);
        state.astray = !as_wanted;
        if (step->text)
            show(step, gave, as_wanted);
    }
    say(step->text ? "\n" : "");
}

static void start_first_process(void)
{
    static const char *const no_arguments[] = {0};
    int ends[2] = {0}, last = IDLE_PIPE + 2;
    for (const struct step *step = steps; step < steps + STEP_COUNT; step++)
        last = step->pipe > last ? step->pipe : last;
    write_image(IDLE_PIPE + 2, -1);
    do
        insist(call(SYS_pipe, (long)ends, 0, 0) == 0 && ends[1] == ends[0] + 1, "make the pipes");
    while (ends[1] < last);
    if ((state.first_process = call(SYS_fork, 0, 0, 0)) == 0) {
        close_from(IDLE_PIPE - 1, 2);
        call(SYS_exec, (long)"image", (long)no_arguments, 0);
        call(SYS_exit, 1, 0, 0);
    }
    close_from(IDLE_PIPE, 2);
    insist(hear_from(IDLE_PIPE + 2) == 0, "start the first process");
}

// A process exits once its pipe is closed, and init then waits for it.
static void end_processes(void)
{
    end_hog();
    close_from(IDLE_PIPE - 1, 1);
    wait_for(&state.first_process);
    call(SYS_sleep, 10, 0, 0);
}

static void remove_files(void)
{
    struct {
        unsigned short inode;
        char name[15];
    } entry = {0};
    int folder = (int)call(SYS_open, (long)".", 0, 0);
    while (receive(folder, &entry, 16))
        if (entry.inode)
            call(SYS_unlink, (long)entry.name, 0, 0);
    call(SYS_close, folder, 0, 0);
    call(SYS_chdir, (long)"..", 0, 0);
    call(SYS_unlink, (long)"vmfuzz.tmp", 0, 0);
}

static int give_verdict(long lost)
{
    if (evidence == BY_LEAK && lost > 0) {
        say("REPRODUCED: frames lost for good: ");
        say_number(lost, 10);
        say("\n");
        return 1;
    }
    if (evidence == BY_RESULTS && !state.astray) {
        say("REPRODUCED: the last step did what a correct kernel would not\n");
        return 1;
    }
    say(state.astray          ? "NOT REPRODUCED: a step did not go as in vmfuzz\n"
        : evidence == BY_LEAK ? "NOT REPRODUCED: every frame came back\n"
                              : "NOT REPRODUCED: the kernel survived\n");
    return 0;
}

int main(void)
{
    close_from(IDLE_PIPE - 1, 1);
    call(SYS_mkdir, (long)"vmfuzz.tmp", 0, 0);
    insist(call(SYS_chdir, (long)"vmfuzz.tmp", 0, 0) == 0, "make a folder to work in");
    if (evidence == BY_CRASH)
        say("If the kernel panics or hangs before the verdict, the finding has reproduced.\n");
    create_mapped_files();
    long before = evidence == BY_LEAK ? count_free_frames() : 0;
    start_first_process();
    for (const struct step *step = steps; step < steps + STEP_COUNT && !state.astray; step++)
        conduct(step);
    end_processes();
    long lost = evidence == BY_LEAK ? before - count_free_frames() : 0;
    int blind = (evidence == BY_RESULTS || state.astray) && lost <= 0 && state.trusts_read &&
                read_hides_failures();
    remove_files();
    insist(!blind, "tell, as this kernel's read returns its count even if the copy fails");
    return (int)call(SYS_exit, give_verdict(lost), 0, 0);
}
