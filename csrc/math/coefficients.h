/* Written by make_coefficients.py. */
#pragma once

#define HAZARD_PIVOT 5.0

/* (exp(r) - 1 - r) / r^2.
   On [-0.3466, 0.3466]; relative error 3.0e-18. */
static const double EXP_REMAINDER[] = {
    0x1.0000000000000p-1,  0x1.5555555555557p-3,  0x1.5555555555556p-5,  0x1.11111111100dcp-7,
    0x1.6c16c16c162d5p-10, 0x1.a01a01abe78f9p-13, 0x1.a01a01a6d84aap-16, 0x1.71de0232f4775p-19,
    0x1.27e4db653346ep-22, 0x1.af4de6a36d4fcp-26, 0x1.1f7301a8efa5cp-29,
};

/* (2 atanh(s) - 2 s) / s^3, with z = s^2.
   On [0, 0.02944]; relative error 4.6e-16. */
static const double ATANH_REMAINDER[] = {
    0x1.5555555555558p-1, 0x1.99999999952d8p-2, 0x1.2492492df26cep-2, 0x1.c71c62e40b94ep-3,
    0x1.7462b5152e8a6p-3, 0x1.39fe52a20dc69p-3, 0x1.2b58f4c8d5f63p-3,
};

/* (phi(t) / Phi(-t) - t) (t + c), with u = t / (t + c) - 1/2.
   On [-0.5, 0.5]; relative error 1.5e-17. */
static const double HAZARD_EXCESS[] = {
    0x1.dd733d69cc29ap+0,  -0x1.67941d2fd5196p+1, 0x1.7a2e5dea132acp+1,  -0x1.7ad2ba5a6cf3ep+0,
    -0x1.618a3cc1b57afp+0, 0x1.cf373db0d4e9bp+1,  -0x1.4ca5810c6bba0p+1, -0x1.e0f20c0a89caap+0,
    0x1.6c417f9869fc4p+2,  -0x1.c66666376dfd0p+1, -0x1.08df0a05f73cfp+2, 0x1.203b6277207bap+3,
    -0x1.9d222c65c78e1p+1, -0x1.1b7b8b9b542fdp+3, 0x1.8e7eff326bad5p+3,  -0x1.d92c8e166928ap-4,
    -0x1.efa99c82bcc19p+3, 0x1.c6c3d71744042p+3,  0x1.71fe03da6befdp+2,  -0x1.69d7c961a44bcp+4,
    0x1.d68ce1624a695p+3,  0x1.cb1d135ef6fd7p+3,  -0x1.0d3a6863d27adp+5, 0x1.4b8bc424073dap+3,
    0x1.27ecc328826f6p+5,  -0x1.11f0753d8885ap+5, -0x1.73ede683d3212p+4, 0x1.1c522d5c7437dp+5,
    0x1.ad2b834326365p+2,  -0x1.e8f3c5c9217b9p+3,
};

/* The normal quantile of u over 2u - 1, with t = -log(4 u (1 - u)) - 3.125.
   On [-3.125, 3.125]; relative error 5.0e-16. */
static const double CENTRAL_QUANTILE[] = {
    0x1.2b57ec65a8009p+1,   0x1.5bc94440cc7efp-2,   -0x1.179b257405fa4p-7,  -0x1.12994fbb88e96p-10,
    0x1.14e8fc4294a07p-12,  -0x1.496275fde57a0p-16, -0x1.032ee3ae5e0d8p-19, 0x1.4186bd946f44ep-21,
    -0x1.6125a8ad6f5b3p-25, -0x1.8faeefed571b8p-28, 0x1.98a5aaeeb2382p-30,  -0x1.50cdc7bdc4509p-34,
    -0x1.42de53f668e8cp-36, 0x1.060050f047b41p-38,  -0x1.022307884a845p-43, -0x1.01977ba52762dp-44,
    0x1.4f48000e07cbbp-47,  0x1.4c76eedcf938bp-56,  -0x1.a446476b957ebp-53, 0x1.2cd5c7dcf728ap-56,
    0x1.c7e63a2eb1e2dp-60,  -0x1.257e1247a6c80p-62,
};

/* The same, with t = sqrt(-log(4 u (1 - u))) - 4.3.
   On [-1.8, 1.8]; relative error 2.0e-17. */
static const double TAIL_QUANTILE[] = {
    0x1.76f4e2498a2d4p+2,   0x1.6dace61197886p+0,   0x1.cf2a312faaa18p-11,  -0x1.a46acf92660d6p-11,
    0x1.23eaa63560827p-12,  -0x1.59f34496d6335p-14, 0x1.bdb7e0d3bebb1p-16,  -0x1.826276934d00bp-17,
    0x1.acef96759b54bp-18,  -0x1.e106e20fde111p-19, 0x1.d040144704105p-20,  -0x1.59e3bd3fc830fp-21,
    0x1.3b404d968dbc7p-23,  0x1.7d3c7aa210dccp-27,  -0x1.fdd62258886acp-26, 0x1.09c8c4e6b4e1cp-26,
    -0x1.2b426829fbbcbp-28, 0x1.0539650ebcf6cp-32,  0x1.da6573d79761ap-32,  -0x1.f312923ca9affp-33,
    0x1.9a8b27c32c053p-35,  0x1.6b5dadebb41a2p-39,  -0x1.8a4f720ee6f58p-39, 0x1.c7ba9600107e6p-41,
    -0x1.47bc3ae150832p-41, 0x1.6052cd459b11bp-43,  0x1.b0e10e16564edp-45,  -0x1.9bded8d6e6308p-46,
    -0x1.80692af66c935p-52, 0x1.97239d69eaf59p-51,
};
