/* The plain feeder loop and nothing else: the limit for an engine. Q and R are diagonal. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { N = 4, LAYERS = 256 };
#define EACH(i) for (int i = 0; i < N; i++)

typedef double Vector __attribute__((vector_size(N * sizeof(double))));
typedef struct { Vector column[N]; } Matrix;
typedef struct { uint64_t a, b, c, count; } Generator;

static double edge[LAYERS + 1], height[LAYERS + 1];

static inline uint64_t sfc64(Generator *g) {
    uint64_t bits = g->a + g->b + g->count++;
    g->a = g->b ^ g->b >> 11;
    g->b = g->c * 9;
    g->c = (g->c << 24 | g->c >> 40) + bits;
    return bits;
}

static inline double uniform(Generator *g) { return (int64_t)((sfc64(g) >> 11) + 1) * 0x1p-53; }

__attribute__((constructor)) static void stack_layers(void) {
    const double tail = 3.6541528853610088, area = 0.00492867323399;
    edge[1] = tail;
    height[1] = exp(-tail * tail / 2);
    edge[0] = area / height[1];
    for (int i = 2; i < LAYERS; i++) {
        height[i] = height[i - 1] + area / edge[i - 1];
        edge[i] = sqrt(-2 * log(height[i]));
    }
    height[LAYERS] = 1;
}

/* Marsaglia and Tsang's ziggurat. */
static inline __attribute__((always_inline)) double normal(Generator *g) {
    for (;;) {
        uint64_t bits = sfc64(g);
        int i = bits % LAYERS;
        double z = ((int64_t)bits >> 11) * 0x1p-52 * edge[i], beyond;
        if (__builtin_expect(fabs(z) < edge[i + 1], 1)) return z;
        if (i == 0) {
            do beyond = -log(uniform(g)) / edge[1];
            while (-2 * log(uniform(g)) < beyond * beyond);
            return copysign(edge[1] + beyond, z);
        }
        if (height[i] + uniform(g) * (height[i + 1] - height[i]) < exp(-z * z / 2)) return z;
    }
}

static inline Vector times(const Matrix *M, Vector v) {
    Vector sum = M->column[0] * v[0];
    for (int j = 1; j < N; j++) sum += M->column[j] * v[j];
    return sum;
}

static inline Matrix transposed(const Matrix *M) {
    Matrix T;
    EACH(i) EACH(j) T.column[i][j] = M->column[j][i];
    return T;
}

static inline int close_to(const Matrix *P, const Matrix *old) {
    EACH(i) EACH(j) {
        double scale = sqrt(P->column[i][i] * P->column[j][j]);
        if (fabs(P->column[i][j] - old->column[i][j]) > 2e-15 * scale) return 0;
    }
    return 1;
}

/* `model` holds A, B, C, F, Q and R, each by columns. */
void plain_loop(const double *model, int64_t steps, int may_settle, double *states,
                double *estimates) {
    Matrix given[6], P = {0}, K = {0};
    memcpy(given, model, sizeof given);
    const Matrix A = given[0], B = given[1], C = given[2], F = given[3], Q = given[4];
    const Matrix At = transposed(&A), Ct = transposed(&C);
    Vector x, prior = {0}, r, plant_sigma, sensor_sigma;
    EACH(i) {
        x[i] = P.column[i][i] = 1;
        r[i] = given[5].column[i][i];
        plant_sigma[i] = sqrt(Q.column[i][i]);
        sensor_sigma[i] = sqrt(r[i]);
    }
    Generator g = {1, 2, 3, 1};
    for (int i = 0; i < 12; i++) sfc64(&g);

    int settled = 0;
    for (int64_t k = 0; k < steps; k++) {
        if (!settled) {
            Matrix old = P, AP;
            EACH(m) { /* scalar updates need no matrix solve */
                Vector Pc = times(&P, Ct.column[m]);
                double s = r[m];
                EACH(i) s += Ct.column[m][i] * Pc[i];
                Vector gain = Pc * (1 / s);
                EACH(j) P.column[j] -= gain * Pc[j];
            }
            EACH(m) K.column[m] = times(&P, Ct.column[m]) * (1 / r[m]);
            EACH(j) AP.column[j] = times(&A, P.column[j]);
            EACH(j) P.column[j] = times(&AP, At.column[j]) + Q.column[j];
            Matrix Pt = transposed(&P); /* the unstable plant would amplify any asymmetry */
            EACH(j) P.column[j] = (P.column[j] + Pt.column[j]) / 2;
            settled = may_settle && close_to(&P, &old);
        }
        Vector n = {normal(&g), normal(&g), normal(&g), normal(&g)};
        Vector w = {normal(&g), normal(&g), normal(&g), normal(&g)};
        Vector y = times(&C, x) + sensor_sigma * w;
        Vector estimate = prior + times(&K, y - times(&C, prior));
        memcpy(states + N * k, &x, sizeof x);
        memcpy(estimates + N * k, &estimate, sizeof estimate);
        Vector push = times(&B, times(&F, estimate));
        x = times(&A, x) + push + plant_sigma * n;
        prior = times(&A, estimate) + push;
    }
}
