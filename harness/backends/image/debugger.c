#include "backends/image/debugger.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    PACKET_LIMIT = 0x1000
};

// Reads "$PACKET#XX", and leaves out the acknowledgements between packets.
static bool receive(int input, struct text *packet)
{
    char byte = 0;
    text_clear(packet);
    while (byte != '$')
        if (read(input, &byte, 1) != 1)
            return false;
    while (read(input, &byte, 1) == 1 && byte != '#' && packet->length < PACKET_LIMIT)
        text_append(packet, &byte, 1);
    return byte == '#' && read(input, &byte, 1) == 1 && read(input, &byte, 1) == 1;
}

static bool send_packet(int output, const struct text *body)
{
    uint8_t sum = 0;
    for (size_t i = 0; i < body->length; i++)
        sum += (uint8_t)body->bytes[i];
    return dprintf(output, "+$%s#%02x", text_string(body), sum) > 0;
}

static void add_bytes(struct text *out, const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        text_printf(out, "%02x", ((const uint8_t *)bytes)[i]);
}

static void add_registers(struct image *image, struct text *out)
{
    const struct cpu_hart *registers = image_registers(image);
    for (unsigned i = 0; i < CPU_REGISTERS; i++)
        add_bytes(out, &registers->x[i], image->board.xlen / 8);
    add_bytes(out, &registers->pc, image->board.xlen / 8);
}

// The request is "ADDRESS,LENGTH". The answer may be shorter.
static void add_memory(struct image *image, const char *request, struct text *out)
{
    char *rest;
    uint64_t address = strtoull(request, &rest, 16),
             length = *rest ? strtoull(rest + 1, NULL, 16) : 0;
    uint8_t byte;
    for (uint64_t i = 0;
         i < MINIMUM(length, PACKET_LIMIT / 2) && memory_peek(image, address + i, &byte, 1); i++)
        add_bytes(out, &byte, 1);
    text_add(out, out->length ? "" : "E01");
}

// An empty answer says that the request is unknown. Returns whether the debugger stays.
static bool answer(struct image *image, const char *request, struct text *out)
{
    if (*request == '?')
        text_add(out, "S05");
    else if (*request == 'g')
        add_registers(image, out);
    else if (*request == 'm')
        add_memory(image, request + 1, out);
    else if (strncmp(request, "qSupported", strlen("qSupported")) == 0)
        text_printf(out, "PacketSize=%x", PACKET_LIMIT);
    else if (*request == 'H' || *request == 'D')
        text_add(out, "OK");
    else if (*request && strchr("GMP", *request))
        text_add(out, "E01");
    else if (*request && strchr("cs", *request)) // it ends as vmfuzz does after a finding
        text_add(out, "W01");
    return !*request || !strchr("Dcsk", *request);
}

void debugger_serve(struct backend *backend, int input, int output)
{
    struct text request = {0}, reply = {0};
    for (bool stays = true; stays && receive(input, &request);) {
        text_clear(&reply);
        stays = answer(image_of(backend), text_string(&request), &reply);
        stays = send_packet(output, &reply) && stays;
    }
    text_free(&request);
    text_free(&reply);
}
