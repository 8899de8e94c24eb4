// The job of monte_carlo.py in vector lanes, written for it alone and as cheaply as it can be:
// one reading at a time, with the update P - K h'. Normals come from a pool, so they cost nothing.
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
enum { MOST = 32, POOL = 1 << 12 };
typedef double Lanes __attribute__((vector_size(8 * LANES)));
typedef Lanes Loose __attribute__((aligned(8)));

static double normals[POOL + LANES], uniforms[POOL + LANES];
static uint64_t place = 1;

static inline const Loose *drawn(const double *pool) {
    place = place * 6364136223846793005u + 1442695040888963407u;
    return (const Loose *)(pool + (place >> 52));
}

static void fill_pools(double delivery) {
    double power = 0;
    for (int i = 0; i < POOL + LANES; i++) {
        normals[i] = sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48());
        power += normals[i] * normals[i] / (POOL + LANES);
        uniforms[i] = fmod(i * 0.6180339887498949, 1) < delivery;
    }
    for (int i = 0; i < POOL + LANES; i++) normals[i] *= (i & 1 ? 1 : -1) / sqrt(power);
}

void monte_carlo(int m, int n, int runs, int steps, const double *A, const double *C, double q,
                 double r, double delivery, double *errors) {
    static Lanes x[MOST], guess[MOST], h[MOST], next[MOST], P[MOST * MOST], AP[MOST * MOST];
    const Lanes none = {0};
    const double root_q = sqrt(q), root_r = sqrt(r);
    fill_pools(delivery);
    for (int run = 0; run < runs; run += LANES) {
        Lanes total = none;
        for (int i = 0; i < n; i++) x[i] = *drawn(normals), guess[i] = none;
        for (int i = 0; i < n * n; i++) P[i] = none + (double)(i % (n + 1) == 0);
        for (int k = 0; k < steps; k++) {
            const Lanes arrived = *drawn(uniforms);
            for (const double *c = C; c < C + m * n; c += n) {
                Lanes variance = none + r, news = root_r * *drawn(normals);
                for (int i = 0; i < n; i++) h[i] = none;
                for (int j = 0; j < n; j++)
                    for (int i = 0; i < n; i++) h[i] += c[j] * P[j * n + i];
                for (int i = 0; i < n; i++)
                    variance += c[i] * h[i], news += c[i] * (x[i] - guess[i]);
                const Lanes weight = arrived / variance;
                for (int i = 0; i < n; i++) {
                    const Lanes gain = weight * h[i];
                    guess[i] += gain * news;
                    for (int j = 0; j <= i; j++) P[j * n + i] = P[i * n + j] -= gain * h[j];
                }
            }
            for (int i = 0; i < n; i++) {
                total += (x[i] - guess[i]) * (x[i] - guess[i]);
                Lanes truth = root_q * *drawn(normals), expected = none;
                for (int j = 0; j < n; j++) {
                    truth += A[i * n + j] * x[j], expected += A[i * n + j] * guess[j];
                    Lanes sum = none;
                    for (int l = 0; l < n; l++) sum += A[i * n + l] * P[j * n + l];
                    AP[i * n + j] = sum;
                }
                next[i] = truth, h[i] = expected;
            }
            for (int i = 0; i < n; i++) {
                x[i] = next[i], guess[i] = h[i];
                for (int j = 0; j <= i; j++) {
                    Lanes sum = none + (i == j ? q : 0);
                    for (int l = 0; l < n; l++) sum += A[j * n + l] * AP[i * n + l];
                    P[i * n + j] = P[j * n + i] = sum;
                }
            }
        }
        for (int lane = 0; lane < LANES; lane++) errors[run + lane] = total[lane] / steps / n;
    }
}
