// The page works in azimuths. Once the engine has a heading, what is shown and typed is a bearing.

let heading;

export function takeHeading(degrees) {
  heading = degrees;
}

export const hasCompass = () => heading !== undefined;

/** The azimuth of north, from which round angles are counted. */
export const northOffset = () => heading ?? 0;

export function typedAzimuth(azimuth) {
  if (!hasCompass()) return azimuth;
  return ((Number((heading - azimuth).toFixed(9)) % 360) + 360) % 360;
}

export const typed = ([azimuth, elevation]) => [typedAzimuth(azimuth), elevation];
