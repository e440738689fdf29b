// zita-convolver as a filter-and-sum beamformer, for ctypes. Each channel and beam is a row.
#include <cstring>
#include <sched.h>
#include <unistd.h>
#include <zita-convolver.h>

struct Peer { Convproc convolver; int channels, beams, block; };

// filters: (beams, channels, taps). Returns null if zita refuses the sizes.
extern "C" Peer *open_peer(float *filters, int beams, int channels, int taps, int block, int longest)
{
    Peer *peer = new Peer{{}, channels, beams, block};
    Convproc &convolver = peer->convolver;
    convolver.set_options(Convproc::OPT_FFTW_MEASURE | Convproc::OPT_VECTOR_MODE);
    if (convolver.configure(channels, beams, taps, block, block, longest, 1.0f)) return nullptr;
    for (int beam = 0; beam < beams; beam++)
        for (int channel = 0; channel < channels; channel++, filters += taps)
            convolver.impdata_create(channel, beam, 1, filters, 0, taps);
    if (convolver.start_process(0, SCHED_OTHER)) return nullptr;
    usleep(100000);  // Until its threads have started, it does their work itself, out of turn.
    return peer;
}

extern "C" void run_peer(Peer *peer, const float *samples, float *out, int count)
{
    const size_t bytes = peer->block * sizeof(float);
    for (int start = 0; start < count; start += peer->block) {
        for (int channel = 0; channel < peer->channels; channel++)
            memcpy(peer->convolver.inpdata(channel), samples + channel * count + start, bytes);
        peer->convolver.process(true);
        for (int beam = 0; beam < peer->beams; beam++)
            memcpy(out + beam * count + start, peer->convolver.outdata(beam), bytes);
    }
}
