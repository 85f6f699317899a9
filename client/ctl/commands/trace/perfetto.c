#include "client/ctl/commands/trace/perfetto.h"

#include "common/util.h"
#include "perfetto.pb-c.h"

#include <inttypes.h>
#include <string.h>

enum {
    SEQUENCE_ID = 1
};

struct stream_buffer {
    ProtobufCBuffer base;
    FILE *out;
};

static void stream_buffer_append(ProtobufCBuffer *base, size_t size, const uint8_t *bytes)
{
    fwrite(bytes, 1, size, container_of(base, struct stream_buffer, base)->out);
}

static void perfetto_write_packet(FILE *out, int64_t time, Perfetto__TracePacket *packet)
{
    struct stream_buffer buffer = {{stream_buffer_append}, out};
    Perfetto__Trace trace = PERFETTO__TRACE__INIT;

    packet->timestamp = (uint64_t)time;
    packet->timestamp_clock_id = PERFETTO__CLOCK_ID__CLOCK_ID_REALTIME;
    packet->trusted_packet_sequence_id = SEQUENCE_ID;
    trace.n_packet = 1;
    trace.packet = &packet;
    perfetto__trace__pack_to_buffer(&trace, &buffer.base);
}

/*
 * History spans reboots, so Perfetto's default clock, BOOTTIME, cannot hold it. But Perfetto
 * silently drops packets on any other clock until a snapshot relates the two, and would convert
 * them to BOOTTIME, where times before this boot are negative, unless told which clock is primary.
 */
void perfetto_begin(FILE *out, int64_t time)
{
    Perfetto__Clock real = PERFETTO__CLOCK__INIT;
    real.clock_id = PERFETTO__CLOCK_ID__CLOCK_ID_REALTIME;
    real.timestamp = clock_ns(CLOCK_REALTIME);

    Perfetto__Clock boot = PERFETTO__CLOCK__INIT;
    boot.clock_id = PERFETTO__CLOCK_ID__CLOCK_ID_BOOTTIME;
    boot.timestamp = clock_ns(CLOCK_BOOTTIME);

    Perfetto__Clock *clocks[] = {&real, &boot};
    Perfetto__ClockSnapshot snapshot = PERFETTO__CLOCK_SNAPSHOT__INIT;
    snapshot.n_clocks = ARRAY_SIZE(clocks);
    snapshot.clocks = clocks;
    snapshot.primary_trace_clock = real.clock_id;

    Perfetto__TracePacket packet = PERFETTO__TRACE_PACKET__INIT;
    packet.clock_snapshot = &snapshot;
    perfetto_write_packet(out, time, &packet);
}

void perfetto_name_process(FILE *out, int64_t time, struct perfetto_process named)
{
    const char *remark = strcmp(named.source, "kernel") == 0 ? "(sampled)"
                         : named.has_other                   ? "(in part sampled)"
                                                             : "";
    const char *words[] = {named.name, remark};

    Perfetto__Process process = PERFETTO__PROCESS__INIT;
    process.pid = (int32_t)named.pid;
    process.uid = (int32_t)named.uid;
    /* Perfetto takes a lone word for a whole command line, and cuts the name at its first space. */
    process.n_cmdline = *remark || strchr(named.name, ' ') ? 2 : 1;
    process.cmdline = (char **)words;

    Perfetto__Process *processes[] = {&process};
    Perfetto__ProcessTree tree = PERFETTO__PROCESS_TREE__INIT;
    tree.n_processes = ARRAY_SIZE(processes);
    tree.processes = processes;

    Perfetto__TracePacket packet = PERFETTO__TRACE_PACKET__INIT;
    packet.process_tree = &tree;
    perfetto_write_packet(out, time, &packet);
}

void perfetto_write_counter(FILE *out, struct perfetto_counter *counter, int64_t time,
                            uint64_t value)
{
    counter->time = time > counter->time ? time : counter->time + 1;
    counter->value = value;

    Perfetto__GpuMemTotalEvent event = PERFETTO__GPU_MEM_TOTAL_EVENT__INIT;
    event.gpu_id = counter->gpu;
    event.pid = counter->pid;
    event.size = value;

    Perfetto__TracePacket packet = PERFETTO__TRACE_PACKET__INIT;
    packet.gpu_mem_total_event = &event;
    perfetto_write_packet(out, counter->time, &packet);
}

void perfetto_update_counter(FILE *out, struct perfetto_counter *counter, int64_t time,
                             uint64_t value)
{
    if (!counter->time || counter->value != value)
        perfetto_write_counter(out, counter, time, value);
}

static void perfetto_write_track(FILE *out, int64_t time, Perfetto__TrackDescriptor *track)
{
    Perfetto__TracePacket packet = PERFETTO__TRACE_PACKET__INIT;

    packet.track_descriptor = track;
    perfetto_write_packet(out, time, &packet);
}

/* A process's track is known by its pid, and the track of a spill by its GPU and pid. */
static uint64_t spill_track_id(const struct perfetto_counter *counter)
{
    return ((uint64_t)counter->gpu + 1) << 32 | counter->pid;
}

static void perfetto_declare_spill_track(FILE *out, const struct perfetto_counter *counter,
                                         int64_t time)
{
    Perfetto__TrackDescriptor track = PERFETTO__TRACK_DESCRIPTOR__INIT;
    Perfetto__CounterDescriptor bytes = PERFETTO__COUNTER_DESCRIPTOR__INIT;
    char name[64];

    if (counter->pid) {
        Perfetto__TrackDescriptor parent = PERFETTO__TRACK_DESCRIPTOR__INIT;
        Perfetto__ProcessDescriptor process = PERFETTO__PROCESS_DESCRIPTOR__INIT;
        process.pid = (int32_t)counter->pid;
        parent.uuid = track.parent_uuid = counter->pid;
        parent.process = &process;
        track.has_parent_uuid = true;
        perfetto_write_track(out, time, &parent);
    }
    snprintf(name, sizeof(name), "Spilled out of GPU %" PRIu32, counter->gpu);
    bytes.unit = PERFETTO__UNIT__UNIT_SIZE_BYTES;
    track.uuid = spill_track_id(counter);
    track.name = name;
    track.counter = &bytes;
    perfetto_write_track(out, time, &track);
}

void perfetto_update_spilled(FILE *out, struct perfetto_counter *counter, int64_t time,
                             uint64_t spilled)
{
    Perfetto__TrackEvent event = PERFETTO__TRACK_EVENT__INIT;
    Perfetto__TracePacket packet = PERFETTO__TRACE_PACKET__INIT;

    if (spilled == counter->spilled)
        return;
    if (!counter->has_spill_track)
        perfetto_declare_spill_track(out, counter, time);
    counter->has_spill_track = true;
    counter->spilled = spilled;

    event.type = PERFETTO__TRACK_EVENT_TYPE__TRACK_EVENT_TYPE_COUNTER;
    event.track_uuid = spill_track_id(counter);
    event.counter_value = (int64_t)min_u64(spilled, INT64_MAX);
    packet.track_event = &event;
    perfetto_write_packet(out, time, &packet);
}

void perfetto_finish_counter(FILE *out, struct perfetto_counter *counter, int64_t time)
{
    const uint64_t spilled = counter->spilled;

    if (counter->value)
        perfetto_write_counter(out, counter, time, counter->value);
    counter->spilled = 0;
    perfetto_update_spilled(out, counter, time, spilled);
}
