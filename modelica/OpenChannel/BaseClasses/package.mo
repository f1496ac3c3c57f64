within OpenChannel;
package BaseClasses "Equations that every pool shares"
end BaseClasses;
