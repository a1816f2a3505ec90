export async function maskCard(card: string): Promise<string> {
  return `card ending in ${card.slice(-4)}`;
}
