// Appended to a copy of a report. It replaces the page with what the browser made of it, as JSON.
{
  const all = (selector) => [...document.querySelectorAll(selector)];
  const paint = (selector, property) => getComputedStyle(all(selector)[0] ?? document.body)[property];
  const drawn = (selector) => all(selector).filter((e) => e.getBoundingClientRect().width > 20).length;
  const wider = document.documentElement.scrollWidth > innerWidth;
  all("details").forEach((details) => (details.open = true));
  const facts = {
    text: document.body.innerText,
    foreign: all("script, img, link, iframe").length - 1 + performance.getEntriesByType("resource").length,
    wider,
    links: all(".finding a").length,
    dead_links: all("a").filter((link) => !document.getElementById(link.hash.slice(1))).length,
    series: drawn("#coverage polyline"),
    operations: all("#operations tr").length,
    campaigns: all("#campaigns tr").length - 1,
    reached: drawn("li.hit"),
    missed: drawn("li.miss"),
    missed_stand_out: paint("li.miss", "backgroundColor") !== paint("li.hit", "backgroundColor"),
    frames: drawn(".finding rect.frame"),
    offending: drawn(".finding rect.offending"),
    offending_stands_out: paint("rect.offending", "fill") !== paint("rect.entry", "fill"),
  };
  document.documentElement.textContent = JSON.stringify(facts).replace(
    /[<>&\u00a0]/g, (character) => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0"));
}
